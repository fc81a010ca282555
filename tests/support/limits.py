"""Jobs against an Alice who has limits, and what she would serve."""

import numpy as np

from pdi.config.backends import Backend
from pdi.config.choices import Access, Protocol, Split, Strategy
from pdi.config.options import Options
from pdi.hooks import Request
from pdi.job import api
from pdi.job.alice import attend, in_thread
from pdi.policy.guard import Guard
from support.helpers import table_of


def job(service, bob, **options):
    options = Options(split=service.split, backend=Backend.EMBEDDED, **options)
    with in_thread(lambda channel: attend(channel, Guard(service))) as channel:
        return api.impute(channel, table_of(bob), options)


def fills(service, bob, name, **options):
    """Return the column as Bob gets it back."""
    found, index = job(service, bob, columns=(name,), **options).fills, list(bob).index(name)
    return [found.get((row, index), cell) for row, cell in enumerate(bob[name])]


def request(split=Split.HORIZONTAL, targets=(), **changes):
    """Return the request of a default job."""
    usual = {"access": Access.BLIND, "protocol": Protocol.AUTO, "backend": Backend.EMBEDDED}
    usual |= {"bob_rows": 1, "searches": True, "dry_run": False, "strategies": (Strategy.MEAN,)}
    return Request(split=split, columns=targets, targets=targets, **usual | changes)


def served(service, targets=(), **changes):
    return Guard(service).table_for(request(service.split, targets, **changes), service.table)


def cells(column):
    return np.array([*column.labels, None], object)[column.codes].tolist()


def contents(table):
    """Return all that a protocol can read of a table, as plain data."""

    def of(column):
        facts = {name: value for name, value in vars(column).items() if name != "known"}
        return {name: of(v) if name == "fitted" and v else _plain(v) for name, v in facts.items()}

    return (
        table.rows,
        table.ids,
        table.warnings,
        table.sheet.cells,
        [*map(of, table.columns.values())],
    )


def _plain(value):
    return value.tobytes() if isinstance(value, np.ndarray) else value
