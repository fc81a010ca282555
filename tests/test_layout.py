import ast
import subprocess
import sys
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "pdi"
LAYERS = [
    "config",
    "net",
    "tables",
    "schema",
    "models",
    "crypto",
    "engines",
    "protocols",
    "privacy",
    "horizontal",
    "rules",
    "evidence",
    "policy",
    "job",
    "remote",
    "cluster",
    "evaluation",
    "cohort",
    "reporting",
    "runner",
    "frames",
    "cli",
]


def imported_names(source):
    for node in ast.walk(ast.parse(source.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


IMPORTS = [
    (source.relative_to(PACKAGE).parts[0].removesuffix(".py"), name.split("."))
    for source in PACKAGE.rglob("*.py")
    for name in imported_names(source)
]


def test_layers_import_only_from_below():
    pairs = {(layer, name[1]) for layer, name in IMPORTS if name[0] == "pdi"}
    pairs = {pair for pair in pairs if set(pair) <= set(LAYERS)}
    assert ("runner", "job") in pairs
    assert not [pair for pair in pairs if LAYERS.index(pair[0]) < LAYERS.index(pair[1])]
    assert not pairs & {("crypto", "tables"), ("crypto", "models")}


def test_the_product_never_uses_the_cleartext_reference():
    product = [source for source in PACKAGE.rglob("*.py") if source.stem != "reference"]
    assert not [
        name for source in product for name in imported_names(source) if "reference" in name
    ]


def test_nothing_heavy_is_loaded_before_alice_is_started():
    script = "import sys, pdi.cli.main, pdi.runner.bob; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {"distributed", "numba", "pandas", "pdi.runner.local"} & set(loaded) == {
        "pdi.runner.local"
    }
