"""Alice's server in a thread, and Bob's side of it."""

import contextlib
import gc
import json
import queue
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from pdi.config.backends import Backend
from pdi.config.choices import Split
from pdi.config.options import Options
from pdi.config.policy import Policy
from pdi.job import api
from pdi.net.carrier import Timeouts
from pdi.remote import client, identity, server
from pdi.remote.credentials import Credentials
from support.helpers import table_of

LONG = 300
"""Seconds that no step needs, however slow the machine."""
ALICE = {"id": ["p", "q", "r", "t"], "lab": [1, 1, 50, 1], "secret": [7, 7, 7, 7]}
BOB = {"id": ["p", "q", "r", "t"], "y": [None, "1.5", "9.0", "2.5"]}
FILLED = {(0, 1): "2.0"}
JOB = {"id_column": "id", "radii": {"lab": 2}, "backend": Backend.EMBEDDED, "exact": True}


def exact(**limits):
    """Return the policy of an Alice who answers exact jobs."""
    return Policy(exact=True, **limits)


def patient(**changes):
    return Timeouts(**{"handshake": LONG, "silence": LONG, "grace": LONG} | changes)


def wait_until(condition):
    deadline = time.monotonic() + LONG
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


class Sites:
    def __init__(self, path):
        self.path = path
        self.audit_log, self.ledger = path / "audit.jsonl", path / "ledger.sqlite"
        self.lines = queue.SimpleQueue()
        for name in ("alice", "bob"):
            identity.generate(path / name, days=100)

    def credentials(self, own, trust, peer_names=()):
        files = (f"{own}.key", f"{own}.crt", f"{trust}.crt")
        return Credentials(*(self.path / name for name in files), peer_names)

    @contextlib.contextmanager
    def serving(self, columns=ALICE, split=Split.VERTICAL, credentials=None, **settings):
        """She answers exact jobs, unless another `policy` is given."""
        stop, bound = threading.Event(), queue.SimpleQueue()
        settings.setdefault("policy", exact())
        table = table_of(columns)  # its noise is kept beside it
        table = replace(table, sheet=replace(table.sheet, source=str(self.path / "table.csv")))
        records = {"audit_log": self.audit_log, "ledger": self.ledger, "log": self.lines.put}
        gc.freeze()  # as `pdi serve` does; each job's collection would else visit all of pytest
        with ThreadPoolExecutor(1) as pool:
            self.server = pool.submit(
                server.serve,
                table,
                split,
                "127.0.0.1:0",
                credentials or self.credentials("alice", "bob"),
                **records | {"ready": bound.put, "stop": stop, "timeouts": patient()} | settings,
            )
            self.server.add_done_callback(lambda _: bound.put(None))
            try:
                self.address = bound.get(timeout=LONG) or self.server.result()
                yield
            finally:
                stop.set()
                gc.unfreeze()
        if not settings.get("once"):
            self.server.result()

    def connect(self, credentials=None, address=None, **settings):
        return client.connect(
            str(address or self.address),
            credentials or self.credentials("bob", "alice"),
            **{"timeouts": patient()} | settings,
        )

    def impute(self, columns=BOB, channel=None, watcher=None, **options):
        with contextlib.nullcontext(channel) if channel else self.connect() as channel:
            return api.impute(channel, table_of(columns), Options(**JOB | options), watcher)

    def await_line(self, *words):
        """Return the next line on Alice's terminal that has one of the words."""
        while True:
            line = self.lines.get(timeout=LONG)
            if any(word in line for word in words):
                return line

    def ending(self):
        return self.await_line(": finished", ": refused", ": failed", "rejected ")

    def events(self, *kinds):
        records = map(json.loads, self.audit_log.read_text().splitlines())
        return [record for record in records if not kinds or record["event"] in kinds]
