"""Where a party's tasks run. The same tasks run with or without a cluster, with the same results.

A task is a function of small arguments with a small result. Whatever is large goes through files,
each of which appears whole or not at all, so a task may run twice and a worker may be lost.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pdi import cleanup
from pdi.errors import InputError
from pdi.hooks import Watcher
from pdi.net.channel import Channel
from pdi.tables.write import write_atomically

Item = TypeVar("Item")
Result = TypeVar("Result")


class Pool:
    """This one runs the tasks in the calling process, one after another."""

    watcher = Watcher()

    def map(
        self, task: Callable[[Item], Result], items: Sequence[Item], step: str, at_once: int = 0
    ) -> list[Result]:
        """Return the results in the items' order. The first error ends the `step`."""
        results: list[Result] = []
        for item in items:
            self.watcher.advance(step, len(results), len(items))
            results.append(task(item))
        return results

    def sharing(self, held: object) -> contextlib.AbstractContextManager[None]:
        """Meanwhile, when a task that is given `held` calls its methods, they run here."""
        return contextlib.nullcontext()

    def converse(self, channel: Channel, task: Callable[[Channel], None]) -> None:
        """Run a task that talks to the peer at the other end of the channel."""
        task(channel)

    def require_visible(self, path: Path, remedy: str) -> None:
        """Refuse a file or directory that some worker cannot see."""

    @contextlib.contextmanager
    def scratch(self) -> Iterator[Path]:
        with cleanup.private_directory() as path:
            self.require_visible(path, "set TMPDIR to a directory that all workers share")
            yield path


@contextlib.contextmanager
def open_pool(scheduler: str | None) -> Iterator[Pool]:
    if scheduler is None:
        yield Pool()
        return
    try:
        from pdi.cluster import dask_pool
    except ModuleNotFoundError as error:
        raise InputError("--scheduler needs Dask; run pip install 'pdi[dask]'") from error
    with dask_pool.connected(scheduler) as pool:
        yield pool


def publish(path: Path, data: Any) -> None:
    """Write a task's file. Of two runs of the task, the first to finish counts."""
    if not path.exists():
        write_atomically({path: data})
