"""What release a005bfa promises, as a floor: additions pass, removals and changes fail.

Only the `pdi` command and the names in `pdi` are used. The helpers are in this file so that it
depends on no other part of the tests. README.md describes the files in a005bfa/.
"""

import contextlib
import importlib
import inspect
import json
import logging
import pickle
import queue
import re
import shutil
import subprocess
import sys
import threading
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

import pdi

FILES = Path(__file__).resolve().parent / "a005bfa"
RELEASED = json.loads((FILES / "interface.json").read_text())
PDI = [sys.executable, "-m", "pdi"]
PATIENCE = 600  # seconds; the first job on a machine compiles the kernels
SPLITS = ("vertical", "horizontal")
RADII = {"age": 16, "lab": 2, "site": "equal"}
RULES = {"radius": [f"--radius={name}={r}" for name, r in RADII.items()], "searched": []}
EXACT_JOBS = {
    "wide": {"radius": RADII},
    "narrow": {"radius": {"age": 4, "lab": 0.7}},
    "minimum": {"radius": RADII, "min_neighbours": 8},
}
EMBEDDED = ["--backend", "embedded"]

pytestmark = pytest.mark.filterwarnings("ignore::pdi.PdiWarning")


def application():
    """Return the typer app behind the console script."""
    project = tomllib.loads((FILES.parents[2] / "pyproject.toml").read_text())["project"]
    module, _, name = project["scripts"]["pdi"].partition(":")
    module = importlib.import_module(module)
    entry = getattr(module, name)
    near = [entry, *vars(module).values(), *getattr(entry, "__globals__", {}).values()]
    return next(value for value in near if isinstance(value, typer.Typer))


def command(*words):
    """Run a command that must succeed, here, which spares it the imports. Return its output."""
    result = CliRunner().invoke(application(), list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def process(*words):
    return subprocess.run(
        [*PDI, *map(str, words)], capture_output=True, text=True, timeout=PATIENCE
    )


def table(split, name):
    return FILES / split / f"{name}.csv"


def frame(split, name):
    return pd.read_csv(table(split, name))


def cells(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def keys_of(party):
    other = "bob" if party == "alice" else "alice"
    names = {"key": f"{party}.key", "cert": f"{party}.crt", "trust": f"{other}.crt"}
    return {keyword: FILES / "keys" / name for keyword, name in names.items()}


def job(split):
    return ["--split", split, "--id", "id", *EMBEDDED]


def both(split):
    return [*job(split), "--alice", table(split, "alice"), "--bob", table(split, "bob")]


def party(name, split):
    keys = [f"--{flag}={path}" for flag, path in keys_of(name).items()]
    return [table(split, name), *job(split), *keys]


def impute(split, address):
    return ["impute", *party("bob", split), "--peer", address, "--exact"]


def simulate(split, **keywords):
    tables = {name: frame(split, name) for name in ("alice", "bob")}
    return pdi.simulate(**tables, split=split, id="id", backend="embedded", **keywords)


@contextlib.contextmanager
def serving(split, directory, *flags):
    """Yield the address of a `pdi serve` that keeps its records in `directory`."""
    records = ["--audit-log", directory / "audit.jsonl", "--ledger", directory / "ledger.sqlite"]
    words = ["serve", *party("alice", split), "--listen", "127.0.0.1:0", *records, *flags]
    words += ["--exact"]
    output = directory / "serve.txt"
    with output.open("w") as file:
        server = subprocess.Popen([*PDI, *map(str, words)], stdout=file, stderr=file)
    try:
        deadline = time.monotonic() + PATIENCE
        while not (found := re.search(r"(127\.0\.0\.1:[1-9]\d*)\D", output.read_text())):
            assert server.poll() is None, output.read_text()
            assert time.monotonic() < deadline, output.read_text()
            time.sleep(0.05)
        yield found[1]
    finally:
        server.terminate()
        try:
            server.wait(30)
        finally:
            server.kill()
            server.wait()


def key_paths(value, prefix=""):
    """Return every nested key of a JSON value, as in /rows/alice and /runs[]/backend."""
    if isinstance(value, list):
        return {path for item in value for path in key_paths(item, f"{prefix}[]")}
    if not isinstance(value, dict):
        return set()
    inner = {f"{prefix}/{key}": item for key, item in value.items()}
    return set(inner).union(*(key_paths(item, path) for path, item in inner.items()))


def report_paths(document):
    """A job lists only the phases that its rule and protocol have, so any name will do."""
    return {re.sub(r"/phases/[^/]+", "/phases/*", path) for path in key_paths(document)}


def assert_keys(name, document):
    assert set(RELEASED["keys"][name]) - report_paths(document) == set()


def assert_well_filled(split, filled, columns=("score", "dose", "grade")):
    """Known cells stay, and every gap is filled clearly better than by the mean or the mode."""
    bob, truth = frame(split, "bob"), frame(split, "truth")
    for name in columns:
        gaps = bob[name].isna()
        assert filled[name][~gaps].tolist() == bob[name][~gaps].tolist()
        assert filled[name].notna().all()
        found, true = filled[name][gaps], truth[name][gaps]
        if name == "grade":
            assert (found != true).mean() < 0.75 * (bob[name].mode()[0] != true).mean()
        else:
            error, plain = (((x - true) ** 2).mean() ** 0.5 for x in (found, bob[name].mean()))
            assert error < 0.75 * plain


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    """Each split's address and audit log."""
    with contextlib.ExitStack() as stack:
        found = {}
        for split in SPLITS:
            directory = tmp_path_factory.mktemp(split)
            found[split] = stack.enter_context(serving(split, directory)), directory / "audit.jsonl"
        yield found


# The command line


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_a_command_keeps_its_arguments_and_flags(name):
    root = typer.main.get_command(application())
    now = root if name == "pdi" else root.get_command(None, name)
    arguments = [p for p in now.params if p.param_type_name == "argument"]
    options = [p for p in now.params if p.param_type_name == "option"]
    flags = {flag: p for p in options for flag in (*p.opts, *p.secondary_opts)}
    old = RELEASED["commands"][name]
    assert set(old["flags"]) - set(flags) == set()
    assert len(arguments) >= len(old["arguments"])

    for argument, was in zip(arguments, old["arguments"], strict=False):
        assert argument.nargs in (was["nargs"], -1)
        assert was["required"] or not argument.required
    assert not any(argument.required for argument in arguments[len(old["arguments"]) :])

    for flag, was in old["flags"].items():
        option = flags[flag]
        assert (not option.is_flag) == was["takes_value"], flag
        assert option.multiple or not was["repeatable"], flag
    required = {flag for flag, was in old["flags"].items() if was["required"]}
    assert [p.opts for p in options if p.required and required.isdisjoint(p.opts)] == []


@pytest.mark.parametrize("name", ["run", "plan", "evaluate", "compare", "impute", "serve"])
def test_a_command_parses_every_choice(name):
    now = typer.main.get_command(application()).get_command(None, name)
    needed = {
        "impute": [*party("bob", "vertical"), "--peer", "127.0.0.1:7300"],
        "serve": [*party("alice", "vertical"), "--listen", "127.0.0.1:0"],
    }.get(name, both("vertical"))
    choices = {flag: was["choices"] for flag, was in RELEASED["commands"][name]["flags"].items()}
    for flag, values in (choices | {"--backend": RELEASED["backends"]}).items():
        for value in values:
            context = now.make_context(name, [*map(str, needed), flag, value])
            assert value in str(context.params), flag


def test_help_and_version():
    assert "impute" in command("--help")
    assert pdi.__version__ in command("--version")


def test_backends_lists_every_engine():
    assert set(RELEASED["backends"]) <= set(re.findall(r"[\w-]+", command("backends")))


def test_keygen_writes_a_pair_and_never_overwrites_it(tmp_path):
    command("keygen", tmp_path / "party", "--days", 40)
    key = tmp_path / "party.key"
    secret = key.read_bytes()
    assert key.stat().st_mode & 0o777 == 0o600
    assert "BEGIN CERTIFICATE" in (tmp_path / "party.crt").read_text()
    assert process("keygen", tmp_path / "party").returncode == 2
    assert key.read_bytes() == secret


@pytest.mark.parametrize(
    "words", [["run"], ["run", "--split", "diagonal"], ["inspect", FILES / "absent.csv"]]
)
def test_bad_usage_or_input_is_status_2(words):
    assert process(*words).returncode == 2


@pytest.mark.parametrize("split", SPLITS)
def test_run_writes_the_released_table_with_status_0(split, tmp_path):
    out, report = tmp_path / "out.csv", tmp_path / "report.json"
    done = process("run", *both(split), *RULES["radius"], "--out", out, "--report", report)
    assert done.returncode == 0, done.stderr
    assert out.read_text() == table(split, "filled-wide").read_text()
    assert_keys(f"run {split}", json.loads(report.read_text()))


def test_draws_and_flags_name_their_files_and_columns(servers, tmp_path):
    words = [*impute("vertical", servers["vertical"][0]), *RULES["radius"], "--column", "score"]
    command(*words, "--draws", 2, "--flags", "--out", tmp_path / "out.csv")
    bob, mean = frame("vertical", "bob"), frame("vertical", "filled-wide")
    for number in (1, 2):
        drawn = pd.read_csv(tmp_path / f"out.{number}.csv")
        assert drawn["score"].isna().equals(mean["score"].isna())
        assert set(drawn["score"].dropna()) <= set(bob["score"].dropna())
        assert (drawn["score_filled"] == 1).equals(bob["score"].isna() & mean["score"].notna())


# JSON outputs


def json_jobs(report):
    """The commands whose JSON is in `report` afterwards."""
    vertical = [*both("vertical"), "--column", "score"]
    by_radius = [*vertical, *RULES["radius"]]
    return {
        "plan": ["plan", *vertical, "--report", report],
        "evaluate": ["evaluate", *vertical, "--pattern", "mcar", "--report", report],
        "compare": ["compare", *by_radius, "--json", report],
        "bench": ["bench", "ot", "--quick", "--json", report],
    }


@pytest.mark.parametrize("name", json_jobs(None))
def test_json_keys(name, tmp_path):
    report = tmp_path / "report.json"
    command(*json_jobs(report)[name])
    assert_keys(name, json.loads(report.read_text()))


def test_json_keys_of_inspect():
    facts = json.loads(command("inspect", table("horizontal", "bob"), "--id", "id", "--json"))
    assert_keys("inspect", facts)
    assert facts["gaps"] == frame("horizontal", "bob").isna().sum().sum()


@pytest.mark.parametrize("split", SPLITS)
def test_json_keys_of_a_dry_run(split, servers, tmp_path):
    command(*impute(split, servers[split][0]), "--dry-run", "--report", tmp_path / "report.json")
    assert_keys(f"dry run {split}", json.loads((tmp_path / "report.json").read_text()))


# Python


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_public_name_stays(name):
    assert name in pdi.__all__
    assert callable(getattr(pdi, name))


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_a_signature_takes_what_it_took(name):
    function = pdi
    for part in name.split("."):
        function = getattr(function, part)
    now, old = inspect.signature(function), RELEASED["signatures"][name]
    for position, was in enumerate(old):
        parameter = now.parameters[was["name"]]
        assert parameter.kind.name in (was["kind"], "POSITIONAL_OR_KEYWORD"), parameter
        if was["kind"] == "POSITIONAL_OR_KEYWORD":
            assert list(now.parameters)[position] == was["name"]
        if "default" in was:
            default = parameter.default
            assert (list(default) if isinstance(default, tuple) else default) == was["default"]
    now.bind(**{was["name"]: None for was in old if "default" not in was})


def test_exception_classes():
    statuses = {"PdiError": 3, "InputError": 2, "PeerError": 3, "RefusedError": 3, "EngineError": 3}
    for name, status in statuses.items():
        assert issubclass(getattr(pdi, name), pdi.PdiError)
        assert getattr(pdi, name).exit_status == status
    assert issubclass(pdi.PdiError, Exception)
    assert issubclass(pdi.PdiWarning, UserWarning)
    with pytest.raises(pdi.InputError):
        simulate("vertical", columns="absent")
    with pytest.raises(TypeError):
        simulate("vertical", no_such_keyword=1)


@pytest.mark.parametrize(
    ("keyword", "values"),
    [
        ("strategy", ["mean", "sample", "mode"]),
        ("search", ["model", "paper"]),
        ("access", ["blind", "plain"]),
        ("protocol", ["auto", "paper", "batch"]),
        ("backend", ["auto", *RELEASED["backends"]]),
        ("network", ["lan", "metro", "wan", "50Mbps,40ms"]),
        ("decimal", [".", ","]),
        ("date_order", ["dmy", "mdy"]),
    ],
)
def test_a_keyword_keeps_its_choices(keyword, values):
    alice, bob = frame("vertical", "alice"), frame("vertical", "bob")
    for value in values:
        imputer = pdi.PrivateImputer(split="vertical", alice=alice, options={keyword: value})
        assert imputer.fit(bob) is imputer


READING = {
    "id": "id",
    "na": {"score": -999},
    "not_na": ["none"],
    "categorical": "grade",
    "numeric": ["age"],
    "decimal": ".",
    "date_order": "dmy",
}
EVERY_KEYWORD = READING | {
    "columns": ["score", "dose", "grade"],
    "radius": RADII,
    "plan": None,
    "search": "model",
    "strategy": None,
    "draws": 1,
    "hide_query": True,
    "min_neighbours": 0,
    "workers": 2,
    "access": "blind",
    "protocol": "batch",
    "backend": "embedded",
    "network": "lan",
}


def test_simulate_takes_every_keyword():
    tables = {name: frame("horizontal", name) for name in ("alice", "bob")}
    result = pdi.simulate(**tables, split="horizontal", **EVERY_KEYWORD)
    pd.testing.assert_frame_equal(result.data, frame("horizontal", "filled-wide"))


def test_serve_and_impute_take_every_keyword(tmp_path, caplog):
    caplog.set_level(logging.INFO, "pdi")
    addresses, stop = queue.Queue(), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        served = pool.submit(
            pdi.serve,
            frame("horizontal", "alice"),
            split="horizontal",
            listen="127.0.0.1:0",
            peer_name="bob",
            allow_columns=["age", "lab", "marker", "site", "score", "dose", "grade"],
            exact=True,
            allow_plain=True,
            max_cells=10_000,
            min_neighbours=0,
            plan=None,
            backend="embedded",
            audit_log=tmp_path / "audit.jsonl",
            ledger=tmp_path / "ledger.sqlite",
            max_workers=2,
            max_jobs=1,
            once=True,
            ready=addresses.put,
            stop=stop,
            **keys_of("alice"),
            **READING,
        )
        served.add_done_callback(lambda _: addresses.put(None))
        try:
            address = addresses.get(timeout=PATIENCE) or served.result()
            keywords = {"peer": address, "peer_name": "alice", **keys_of("bob"), **EVERY_KEYWORD}
            result = pdi.impute(frame("horizontal", "bob"), split="horizontal", **keywords)
            assert served.result(PATIENCE) is None
        finally:
            stop.set()
    pd.testing.assert_frame_equal(result.data, frame("horizontal", "filled-wide"))
    assert any(record.name.split(".")[0] == "pdi" for record in caplog.records)


def test_a_refusal_is_a_peer_error(servers):
    keywords = {"split": "vertical", "id": "id", "backend": "embedded", **keys_of("bob")}
    keywords |= {"peer": servers["vertical"][0], "radius": RADII, "access": "plain"}
    with pytest.raises(pdi.PeerError):
        pdi.impute(frame("vertical", "bob"), **keywords)


@pytest.mark.parametrize("split", SPLITS)
def test_the_default_job_and_its_result(split):
    result, bob = simulate(split, columns="score"), frame(split, "bob")
    assert isinstance(result, pdi.Result)
    assert_well_filled(split, result.data, ["score"])
    assert result.data.dtypes.equals(bob.dtypes)
    assert result.mask.equals(bob.isna() & result.data.notna())
    assert [draw.equals(result.data) for draw in result.draws] == [True]
    assert "score" in tomllib.loads(result.plan)["column"]
    assert isinstance(result.warnings, list)
    assert_keys(f"simulate {split}", result.report)


# The paper's rule gives the same answers in every release


@pytest.mark.parametrize("split", SPLITS)
@pytest.mark.parametrize(
    ("name", "way"),
    [
        ("wide", {"protocol": "paper"}),
        ("wide", {"access": "plain"}),
        ("narrow", {}),
        ("minimum", {}),
    ],
)
def test_exact_answers(split, name, way):
    result = simulate(split, **EXACT_JOBS[name], **way)
    pd.testing.assert_frame_equal(result.data, frame(split, f"filled-{name}"), check_exact=True)
    assert result.report["cells_unfilled"] == result.data.isna().sum().sum()


# Files that the release wrote


@pytest.mark.parametrize("split", SPLITS)
def test_a_plan_of_radii_gives_the_same_answers(split):
    result = simulate(split, plan=FILES / split / "plan-radii.toml")
    pd.testing.assert_frame_equal(result.data, frame(split, "filled-wide"), check_exact=True)


@pytest.mark.parametrize(
    ("split", "rule"),
    [
        ("vertical", "nearest"),
        ("vertical", "corrections"),
        ("vertical", "radius"),
        ("horizontal", "forest"),
        ("horizontal", "radius"),
    ],
)
def test_a_searched_plan_fills_every_gap(split, rule):
    result = simulate(split, plan=FILES / split / f"plan-{rule}.toml")
    assert_well_filled(split, result.data)


@pytest.mark.parametrize("split", SPLITS)
def test_a_plan_that_samples_draws_observed_values(split):
    result = simulate(split, plan=FILES / split / "plan-sample.toml", columns="score")
    parties = ("bob",) if split == "vertical" else ("alice", "bob")
    observed = pd.concat([frame(split, name)["score"] for name in parties]).dropna()
    assert result.data["score"].isin(observed).all()
    assert result.report["columns"]["score"]["strategy"] == "sample"


@pytest.mark.parametrize("split", SPLITS)
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("state", ["interrupted", "finished"])
def test_a_checkpoint_resumes(split, rule, state, servers, tmp_path):
    (address, audit), saved = servers[split], FILES / split / f"{rule}-{state}.checkpoint"
    out, report = tmp_path / "out.csv", tmp_path / "report.json"
    checkpoint = shutil.copyfile(saved, tmp_path / "out.csv.checkpoint")
    earlier = audit.read_text().count("\n")
    command(*impute(split, address), *RULES[rule], "--resume", "--out", out, "--report", report)

    settled = [cell for batch in lines(saved)[1:] for cell in batch["settled"]]
    filled, gaps = cells(out), frame(split, "bob").isna().sum().sum()
    assert [filled.iat[row, column] for _, row, column, _ in settled] == [
        text or "" for *_, text in settled
    ]
    if rule == "radius":
        assert out.read_text() == table(split, "filled-wide").read_text()
        whole = map(json.loads, audit.read_text().split("\n")[earlier:-1])
        charged = sum(line["cells"] for line in whole if line["event"] == "charged")
        assert charged <= gaps - len(settled)
    else:  # a newer rule may have to search again, so the charge is open
        assert_well_filled(split, pd.read_csv(out))
    assert not checkpoint.exists()
    assert_keys(f"impute {split}", json.loads(report.read_text()))


def test_the_ledger_still_counts_and_the_audit_log_grows(tmp_path):
    for name in ("ledger.sqlite", "audit.jsonl"):
        shutil.copyfile(FILES / name, tmp_path / name)
    old = lines(FILES / "audit.jsonl")
    spent = [line["peer_total"] for line in old if line["event"] == "charged"][-1]
    gaps = frame("vertical", "bob")["score"].isna().sum()
    with serving("vertical", tmp_path, "--max-cells", spent + gaps) as address:
        words = [*impute("vertical", address), *RULES["radius"], "--column", "score"]
        command(*words, "--out", tmp_path / "allowed.csv")
        assert process(*words, "--out", tmp_path / "refused.csv").returncode == 3
    assert not (tmp_path / "refused.csv").exists()

    assert (tmp_path / "audit.jsonl").read_bytes().startswith((FILES / "audit.jsonl").read_bytes())
    new = lines(tmp_path / "audit.jsonl")[len(old) :]
    charges = [line for line in new if line["event"] == "charged"]
    assert charges[-1]["peer_total"] == spent + sum(line["cells"] for line in charges)
    keys = {line["event"]: set(line) for line in old}
    assert set(keys) <= {line["event"] for line in new}
    for line in new:
        assert keys.get(line["event"], set()) <= set(line)


@pytest.mark.parametrize("split", SPLITS)
def test_a_pickled_imputer_transforms(split):
    imputer = pickle.loads((FILES / split / "imputer.pickle").read_bytes())
    assert isinstance(imputer, pdi.PrivateImputer)
    assert imputer.get_params()["split"] == split
    bob = frame(split, "bob")[list(imputer.feature_names_in_)]
    filled = imputer.transform(bob)
    assert_well_filled(split, filled, ["score"])
    assert list(filled) == list(imputer.get_feature_names_out()) == list(bob.drop(columns="id"))
    assert imputer.n_features_in_ == bob.shape[1]
    assert imputer.mask_.equals(bob.drop(columns="id").isna())
    assert_keys(f"simulate {split}", imputer.report_)
