"""Alice's process in `pdi run`: python -m pdi.runner.alice SETTINGS.

She serves one job on an inherited socket. Her warnings and errors may quote her data, so they go
to the person who started both parties, as JSON lines on standard output, and never to the socket.
"""

import json
import socket
import sys
from pathlib import Path
from typing import Any

from pdi import jit
from pdi.config.choices import Split
from pdi.config.policy import local_policy
from pdi.config.reading import Reading
from pdi.engines.mpspdz.handoff import Handoff
from pdi.errors import PdiError
from pdi.job.alice import attend
from pdi.net.channel import Channel
from pdi.net.link import Link
from pdi.policy.guard import Guard
from pdi.policy.service import Service
from pdi.runner.process import (
    collect_garbage_rarely,
    explaining_system_errors,
    unwinding_on_signals,
)
from pdi.tables.table import read_table


def main(
    descriptor: int,
    path: str,
    id_column: str | None,
    split: str,
    reading: str,
    link: Any,
    limits: dict[str, Any],
    handoff: str | None,
    exact: bool,
) -> int:
    channel = Channel(socket.socket(fileno=descriptor), Link(**link) if link else None)
    with channel:
        try:
            with explaining_system_errors():
                table = read_table(Path(path), id_column, Reading.from_json(reading))
                for warning in table.warnings:
                    if warning not in table.absent.values():
                        _tell(kind="warning", message=warning)
                _tell(kind="read", absent=list(table.absent))
                jit.start()
                policy = local_policy(limits).for_local_job(exact=exact)
                service = Service(policy, table, Split(split))
                try:
                    attend(channel, Guard(service), Handoff(Path(handoff)) if handoff else None)
                finally:
                    for warning in service.warnings:
                        _tell(kind="warning", message=warning)
        except PdiError as error:
            # Said before the socket closes, so that it is there when Bob notices.
            _tell(kind=type(error).__name__, message=str(error))
            return error.exit_status
    return 0


def _tell(**note: object) -> None:
    print(json.dumps(note), flush=True)


if __name__ == "__main__":
    collect_garbage_rarely()
    with unwinding_on_signals():
        sys.exit(main(**json.loads(sys.argv[1])))
