"""The finished partners' work, kept so that a job with several need not ask them again.

The file is one JSON object, checkpoint version 2, and is replaced after each partner. It holds
Bob's fills and estimates, and nothing of the cryptography.
"""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pdi.config.options import Options
from pdi.config.plan import parse_plan, plan_text
from pdi.errors import InputError, reason
from pdi.job.api import Outcome
from pdi.job.partners import Finished
from pdi.models.relay import Relay
from pdi.remote.checkpoint import PARTNERS_VERSION, START_AFRESH, digests
from pdi.tables.table import Table
from pdi.tables.write import Fills, write_atomically


class PartnerCheckpoint:
    def __init__(self, path: Path, table: Table, options: Options) -> None:
        self.path, self._job = path, digests(table, options)
        self.has_grown = False

    def save(self, finished: Finished) -> None:
        first = next(iter(finished.outcomes.values()))
        document = {
            "version": PARTNERS_VERSION,
            "job": self._job,
            "relay": finished.relay.to_json(),
            "alone": _listed(first.alone()),
            "partners": {
                name: [
                    _listed(own.fills),
                    plan_text(own.plan),
                    own.report,
                    own.warnings,
                    *map(_listed, own.draws[1:]),
                ]
                for name, own in finished.outcomes.items()
            },
        }
        self.path.touch(0o600)  # the new file takes its permissions from the one that it replaces
        write_atomically({self.path: (json.dumps(document) + "\n").encode()})
        self.has_grown = True

    def load(self, names: Sequence[str]) -> Finished:
        try:
            document = json.loads(self.path.read_bytes().partition(b"\n")[0])
            if document["version"] != PARTNERS_VERSION or document["job"] != self._job:
                raise InputError(f"{self.path} is for another job; {START_AFRESH}")
            alone = _fills(document["alone"])
            outcomes = {
                name: Outcome(
                    list(map(_fills, [fills, *more])),
                    parse_plan(plan),
                    report,
                    warnings,
                    alone.copy,
                )
                for name, (fills, plan, report, warnings, *more) in document["partners"].items()
            }
            relay = Relay.from_json(document["relay"])
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"cannot read the checkpoint {self.path}: {reason(error)}") from error
        except (AttributeError, KeyError, RecursionError, TypeError, ValueError) as error:
            raise InputError(f"the checkpoint {self.path} is damaged; {START_AFRESH}") from error
        for name in outcomes.keys() - set(names):
            raise InputError(f"{self.path} has the help of {name}; name her too, or {START_AFRESH}")
        return Finished(outcomes, relay)


def _listed(fills: Fills) -> list[Any]:
    return [[int(row), int(column), text] for (row, column), text in fills.items()]


def _fills(listed: list[Any]) -> Fills:
    return {(int(row), int(column)): str(text) for row, column, text in listed}
