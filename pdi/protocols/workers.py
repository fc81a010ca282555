"""Running independent batches side by side.

Worker n of one party converses with worker n of the other, on a stream and with OTs of their own,
and the batches are dealt out in turn. Workers are threads: the kernels and sockets release the GIL.
"""

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from pdi.arrays import ceil_div, chunks
from pdi.protocols.party import Party

Outcome = TypeVar("Outcome")


def parallel_map(
    party: Party, work: Callable[[Party, slice], Outcome], total: int, batch_size: int
) -> Iterator[tuple[slice, Outcome]]:
    """Cut range(total) into batches of at most that size. Yield each with its outcome, in order.

    Both parties call this with the same numbers. `work` converses only as the party it is given.
    """
    workers = party.workers
    if not workers or total < 2:
        yield from ((batch, work(party, batch)) for batch in chunks(total, batch_size))
        return
    turns = ceil_div(total, max(batch_size, 1) * len(workers))
    batches = chunks(total, ceil_div(total, turns * len(workers)))
    failures: list[BaseException] = []

    def attempt(worker: Party, batch: slice) -> Outcome:
        if failures:
            raise failures[0]
        try:
            return work(worker, batch)
        except BaseException as error:
            failures.append(error)
            party.channel.interrupt()  # the others may be waiting for a peer that waits for this
            raise

    with party.channel.branching([w.channel for w in workers]), contextlib.ExitStack() as stack:
        executors = [stack.enter_context(ThreadPoolExecutor(1)) for _ in workers]
        try:
            futures = [
                executors[number % len(workers)].submit(
                    attempt, workers[number % len(workers)], batch
                )
                for number, batch in enumerate(batches)
            ]
            for executor, worker in zip(executors, workers, strict=True):
                executor.submit(worker.channel.retire)
            for batch, future in zip(batches, futures, strict=True):
                if future.exception():
                    raise failures[0]  # the cause, and not an interruption that it led to
                yield batch, future.result()
        except BaseException as error:
            failures.append(error)
            party.channel.interrupt()
            raise
