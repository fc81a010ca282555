"""The examples in README.md and docs/ work, and what the pages name exists.

A page's `python` and `sh` blocks run in order, in a directory that has a small cohort: lab.csv and
clinic.csv for the vertical split, hospital.csv and practice.csv for the horizontal one. Of a shell
block, the `pdi` and `printf` commands run. A `text` block right after it is its output.

A block that opens with "```sh no-run" or "```python no-run" is only checked for its syntax and
options. So are commands that measure, or that name an emulated network or a back end.
"""

import doctest
import functools
import inspect
import re
import shlex
import subprocess
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

import pdi
from pdi import cohort
from pdi.cli.main import app
from pdi.config.choices import Split
from pdi.net.address import Address
from pdi.remote import client, server

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(\w*)(.*)\n((?s:.*?))^```\n(?:\n```text\n((?s:.*?))^```\n)?", re.MULTILINE)
MANUAL = {
    str(page.relative_to(ROOT)): page.read_text("utf-8")
    for page in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("P*/README.md")])
}
PAGES = {
    page.name: blocks
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
    if (blocks := [b for b in BLOCK.findall(page.read_text("utf-8")) if b[0] in ("python", "sh")])
}
SLOW = {"bench", "compare", "compile", "--network", "--backend"}
NARROWED = {"evaluate": ["--pattern", "mcar", "--column", "hba1c"]}  # one small job, and not three
FILES = {
    Split.VERTICAL: ("lab.csv", "clinic.csv"),
    Split.HORIZONTAL: ("hospital.csv", "practice.csv"),
}


@pytest.fixture
def stage(tmp_path, monkeypatch, reused_base_ots, alice_in_a_thread):
    """Whatever address an example names, both parties meet on loopback, Alice in a thread."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(server, "state_directory", lambda: tmp_path)
    monkeypatch.setenv("PATH", "/usr/bin:/bin")  # compiling for MP-SPDZ would take most of the time
    monkeypatch.delenv("MP_SPDZ_HOME", raising=False)
    small = functools.partial(cohort.write_cohort, patients=240)
    monkeypatch.setattr(cohort, "write_cohort", small)
    for split, (alice, bob) in FILES.items():
        patients = small(tmp_path, split)
        patients.alice.rename(alice)
        patients.bob.rename(bob)

    run, reach, stop, addresses = server.Server.run, client._reach, threading.Event(), []

    def run_in_thread(alice, *_):
        ready, alice._address, alice.log = Future(), Address("127.0.0.1", 0), lambda line: None
        serving = pool.submit(run, alice, ready.set_result, stop)
        serving.add_done_callback(
            lambda _: ready.done() or ready.set_exception(serving.exception())
        )
        addresses.append(Address.parse(ready.result()))

    monkeypatch.setattr(server.Server, "run", run_in_thread)
    monkeypatch.setattr(client, "_reach", lambda _, seconds: reach(addresses[-1], seconds))
    with ThreadPoolExecutor(8) as pool:
        yield
        stop.set()


def run_shell(code, *, wanted):
    output = ""
    for line in re.split(r"\n|&&", code.replace("\\\n", " ")):
        program, *arguments = shlex.split(line, comments=True) or [""]
        if program == "printf" and wanted:
            subprocess.run(line, shell=True, check=True)
        elif program == "pdi" and wanted and SLOW.isdisjoint(arguments):
            arguments += [] if "--pattern" in arguments else NARROWED.get(arguments[0], [])
            result = CliRunner().invoke(app, arguments, catch_exceptions=False)
            assert result.exit_code == 0, f"{line}\n{result.output}"
            output += result.stdout
        elif program == "pdi":
            name, *options = arguments
            typer.main.get_command(app).commands[name].make_context(name, options)
    return output


@pytest.mark.parametrize("page", PAGES)
def test_examples(stage, page):
    names = {}
    for language, marking, code, shown in PAGES[page]:
        wanted = "no-run" not in marking
        if language == "sh":
            output = run_shell(code, wanted=wanted)
            assert not (wanted and shown) or output == shown
        elif wanted:
            exec(compile(code, page, "exec"), names)
        else:
            compile(code, page, "exec")


def test_a_wrong_example_fails(stage):
    assert {"README.md", "files.md", "python.md"} <= set(PAGES)
    for wanted in (True, False):
        with pytest.raises(Exception, match=r"(?i)no such option"):
            run_shell("pdi inspect lab.csv --nonsense", wanted=wanted)


def test_the_examples_in_docstrings(stage):
    run_shell("pdi keygen alice && pdi keygen bob", wanted=True)
    for name in ("statement", "simulate", "serve", "impute", "Result", "pool"):  # Alice goes first
        public = getattr(pdi, name)
        examples = doctest.DocTestParser().get_doctest(public.__doc__, {name: public}, name, "", 0)
        failed, attempted = doctest.DocTestRunner().run(examples)
        assert attempted > 0 == failed


@pytest.mark.parametrize(
    "name", ["simulate", "impute", "serve", "pool", "PrivateImputer", "Result"]
)
def test_a_docstring_describes_every_parameter(name):
    public = getattr(pdi, name)
    parameters = set(inspect.signature(public).parameters)
    if name in ("simulate", "impute", "serve"):
        required = inspect.signature(public).parameters.values()
        arguments = {p.name: "vertical" for p in required if p.default is p.empty}
        with pytest.raises(TypeError, match="there are") as refusal:
            public(**arguments)  # `options` is among them, and is no keyword
        parameters |= set(str(refusal.value).partition("there are ")[2].split(", "))
        parameters.remove("options")
    entries = re.findall(
        r"^(\w+(?:, \w+)*)(?: : .*)?\n    \S", inspect.getdoc(public), re.MULTILINE
    )
    assert not parameters - {name for entry in entries for name in entry.split(", ")}


def prose(page):
    return BLOCK.sub("", MANUAL[page])


def anchors(path):
    headings = re.findall(r"^#+ (.+)", BLOCK.sub("", path.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", MANUAL)
def test_links_lead_somewhere(page):
    def leads_somewhere(link):
        name, _, anchor = link.partition("#")
        path = (ROOT / page).parent / name if name else ROOT / page
        return path.exists() and (not anchor or anchor in anchors(path))

    links = re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page))
    assert not [link for link in links if not leads_somewhere(link)]


@pytest.mark.parametrize("page", MANUAL)
def test_named_paths_exist(page):
    paths = re.findall(r"[` ]((?:pdi|tests|benchmarks|mpc_programs|docs)/[\w./-]*)", prose(page))
    installed = {"pdi/mpc_programs/", "pdi/Programs"}  # in the wheel, and in the user's cache
    assert not [p for p in {p.rstrip(".") for p in paths} - installed if not (ROOT / p).exists()]


FLAG = re.compile(r"--[a-z][a-z-]*")
COMMANDS = typer.main.get_command(app).commands
FLAGS = {flag for c in COMMANDS.values() for p in c.params for flag in p.opts if flag[0] == "-"}


@pytest.mark.parametrize("page", MANUAL)
def test_named_options_exist(page):
    """The options of the scripts in benchmarks/ count too."""
    scripts = "".join(path.read_text() for path in ROOT.glob("benchmarks/*.py"))
    known = FLAGS | {"--help", "--version", *re.findall(r'"(--[a-z-]+)"', scripts)}
    spans = re.findall(r"`((?:pdi |--)[^`]*)`", prose(page))
    assert not [flag for span in spans for flag in FLAG.findall(span) if flag not in known]


def test_every_command_option_and_page_is_in_the_manual():
    manual = "".join(text for page, text in MANUAL.items() if page.startswith("docs/"))
    assert not sorted(FLAGS.difference(FLAG.findall(manual)))
    assert not [name for name in COMMANDS if f"`pdi {name}`" not in MANUAL["docs/usage.md"]]
    pages = [page for page in MANUAL if page.startswith("docs/")]
    assert not [page for page in pages if f"({page})" not in MANUAL["README.md"]]
