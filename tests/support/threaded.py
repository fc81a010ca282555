"""The Alice of `pdi run` as a thread, which spares her process's imports."""

import contextlib

from pdi.job.alice import attend_locally, in_thread
from pdi.tables.table import read_table


@contextlib.contextmanager
def started(request, path, warn):
    @contextlib.contextmanager
    def meet(absent):
        table, warnings = read_table(path, request.given.id_column, request.reading), []
        settings = request.options.split, request.policy, absent, warnings
        with in_thread(lambda c: attend_locally(c, table, *settings), request.link) as channel:
            yield channel
        for warning in warnings:
            warn(warning)

    yield meet
