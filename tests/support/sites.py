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
from pdi.net.address import Address
from pdi.net.carrier import Timeouts
from pdi.remote import client, identity
from pdi.remote.blocks import Host
from pdi.remote.credentials import Credentials
from pdi.remote.server import Server
from pdi.remote.settings import Serving
from support.helpers import bob_of, table_of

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
        table = table_of(columns)  # its noise is kept beside it
        table = replace(table, sheet=replace(table.sheet, source=str(self.path / "table.csv")))
        with self.serving_from(Host(table), split, credentials, **settings):
            yield

    @contextlib.contextmanager
    def serving_from(self, host, split, credentials=None, timeouts=None, **settings):
        stop, bound = threading.Event(), queue.SimpleQueue()
        policy = settings.pop("policy", exact()) or Policy()
        records = {"audit_log": self.audit_log, "ledger": self.ledger}
        serving = Serving(listen=Address("127.0.0.1", 0), **records | settings)
        credentials = credentials or self.credentials("alice", "bob")
        alice = Server(
            host, split, policy, serving, credentials, self.lines.put, timeouts or patient()
        )
        gc.freeze()  # as `pdi serve` does; each job's collection would else visit all of pytest
        with ThreadPoolExecutor(1) as pool:
            self.server = pool.submit(alice.run, bound.put, stop)
            self.server.add_done_callback(lambda _: bound.put(None))
            try:
                self.address = Address.parse(bound.get(timeout=LONG) or self.server.result())
                yield
            finally:
                stop.set()
                gc.unfreeze()
        if not serving.once:
            self.server.result()

    def connect(self, credentials=None, address=None, **settings):
        return client.connect(
            str(address or self.address),
            credentials or self.credentials("bob", "alice"),
            **{"timeouts": patient()} | settings,
        )

    def impute(self, columns=BOB, channel=None, watcher=None, **options):
        with contextlib.nullcontext(channel) if channel else self.connect() as channel:
            bob = bob_of(table_of(columns), Options(**JOB | options), watcher=watcher)
            return bob.impute(channel)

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
