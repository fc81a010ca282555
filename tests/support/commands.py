"""The commands of two sites, and their server process."""

import contextlib

import pytest
from typer.testing import CliRunner

from pdi.cli.main import app
from pdi.net.address import Address

VERTICAL = ["--split", "vertical", "--id", "id"]
SERVE = ["serve", "alice.csv", *VERTICAL, "--key=alice.key", "--cert=alice.crt", "--trust=bob.crt"]
SERVE_EXACT = [*SERVE, "--exact"]
IMPUTE = ["impute", "bob.csv", *VERTICAL, "--key=bob.key", "--cert=bob.crt", "--trust=alice.crt"]
OUT = b'id,y,town\r\np,1.75,"Bonn"\r\nq,1.50,Bonn\r\nr,9,Ulm\r\nt,2,Bonn\r\n'


def here(*arguments):
    """Run a command in this process, which is far cheaper than starting one."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@contextlib.contextmanager
def killing(process):
    with process:
        try:
            yield process
        finally:
            process.kill()


def address_of(server):
    for line in server.stdout:
        if line.startswith("Listening on "):
            return Address.parse(line.split()[-1])
    pytest.fail(server.stderr.read())
