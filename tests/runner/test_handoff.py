"""`pdi run --keep-handoff`."""

import stat
import subprocess
import sys

import pytest
from support.backends import in_domains, needs_namespaces
from support.workspace import FILES, RUN
from typer.testing import CliRunner

from pdi.cli.main import app
from pdi.config.backends import Backend, Domain
from pdi.errors import InputError

JOB = [*RUN, *FILES, "--radius", "a=2", "--column", "town", "--keep-handoff", "kept"]
# MP-SPDZ's scripts listen on every interface, so they get a network of their own.
ISOLATED = """
import os, sys
from pdi.engines.mpspdz.launcher import leave_network
leave_network()
os.execvp("bash", ["bash", "-ec", sys.argv[1]])
"""


@needs_namespaces
@pytest.mark.parametrize(
    ("backend", "domain"),
    in_domains((Backend.SEMI2K, Domain.BINARY), (Backend.SEMI, Domain.ARITHMETIC)),
)
def test_mpspdzs_own_script_repeats_every_circuit(workspace, backend, domain):
    status, output, errors = workspace.pdi(*JOB, "--backend", backend, "--domain", domain)
    assert status == 0, errors
    assert "together reveal the data" in errors
    kept = workspace.path / "kept"
    first, (_, *further) = output.splitlines()[-1], (kept / "commands.txt").read_text().splitlines()
    assert f"Scripts/{backend}.sh" in first
    assert len(further) == (domain is Domain.ARITHMETIC)
    script = " && ".join([first, *further])
    subprocess.run([sys.executable, "-c", ISOLATED, script], check=True, timeout=120)

    data = kept / "Player-Data"
    expected = sorted(data.glob("Expected*"))
    assert len(expected) == 2 * (1 + len(further))
    assert (data / "Expected-P0-0").read_text().strip()
    for path in expected:
        assert (
            path.with_name(path.name.replace("Expected", "Output")).read_text() == path.read_text()
        )
    assert {stat.S_IMODE(path.stat().st_mode) for path in data.glob("Input*")} == {0o600}
    assert (kept / "Programs" / "Source" / "mode.mpc").is_file()


def refusal(monkeypatch, workspace, *more):
    monkeypatch.chdir(workspace.path)
    error = CliRunner().invoke(app, [*JOB, *more]).exception
    assert isinstance(error, InputError)
    assert not (workspace.path / "out.csv").exists()
    return str(error)


def test_it_needs_mpspdz(monkeypatch, workspace):
    assert "another --backend" in refusal(monkeypatch, workspace, "--backend", "embedded")
    monkeypatch.delenv("MP_SPDZ_HOME", raising=False)
    monkeypatch.setenv("PATH", "")
    assert "--keep-handoff needs MP-SPDZ" in refusal(monkeypatch, workspace)
    assert not (workspace.path / "kept").exists()


@pytest.mark.mpspdz
def test_it_leaves_other_files_alone(monkeypatch, workspace):
    (workspace.path / "kept").mkdir()
    (workspace.path / "kept" / "commands.txt").write_text("mine")
    assert "new or empty directory" in refusal(monkeypatch, workspace)
    assert (workspace.path / "kept" / "commands.txt").read_text() == "mine"


@pytest.mark.parametrize("command", ["serve", "impute", "compare", "evaluate", "plan"])
def test_only_run_has_it(command):
    result = CliRunner().invoke(app, [command, "--keep-handoff", "kept"])
    assert result.exit_code == 2
    assert "No such option" in result.output
