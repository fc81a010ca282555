"""The Alice of `pdi run` as a thread, which spares her process's imports."""

import contextlib
import json
import tempfile
import threading
from dataclasses import replace

from pdi.net.channel import hang_up, loopback_pair
from pdi.runner import alice, local


class _Process(threading.Thread):
    def __init__(self, settings, notes):
        super().__init__(target=alice.main, kwargs=json.loads(settings), name="alice", daemon=True)
        self.notes = notes

    def poll(self):
        return None if self.is_alive() else 0

    wait = threading.Thread.join


def tell(**note):
    threading.current_thread().notes.write(f"{json.dumps(note)}\n".encode())


@contextlib.contextmanager
def started(job, path, warn):
    near, far = loopback_pair()
    with near, tempfile.TemporaryFile(buffering=0) as notes:
        process = _Process(local.alice_settings(replace(job, alice=path), far.detach()), notes)
        process.start()
        try:
            yield local._Alice(process, near, notes, job.link, warn)
        finally:
            hang_up(near)
            process.join()
