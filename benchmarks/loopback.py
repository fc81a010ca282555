"""Hold a report's `bytes` against the loopback interface's own counter.

Usage: unshare --user --map-root-user python benchmarks/loopback.py OPTIONS-OF-PDI-RUN

The job runs in a new network namespace, so nothing else is counted. This prints the report, with
the counter under "loopback_bytes".
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from pdi.engines.mpspdz.launcher import leave_network


def loopback_bytes() -> int:
    """Every packet on the interface, headers and acknowledgements included, counted once."""
    rows = map(str.split, Path("/proc/thread-self/net/dev").read_text().splitlines())
    return next(int(row[1]) for row in rows if row[0] == "lo:")


def main(*options: str) -> None:
    leave_network()
    with tempfile.TemporaryDirectory() as directory:
        report = Path(directory, "report.json")
        command = [sys.executable, "-m", "pdi", "run", *options, "--report", str(report)]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        print(json.dumps(json.loads(report.read_text()) | {"loopback_bytes": loopback_bytes()}))


if __name__ == "__main__":
    main(*sys.argv[1:])
