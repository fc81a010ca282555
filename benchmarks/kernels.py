"""Write pdi/kernels.txt, the kernels that the default jobs call: python benchmarks/kernels.py

A processor with AES instructions calls some other kernels than one without. So the line of a
function that did not run here stays, as long as the function exists.
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd
from numba.core.dispatcher import Dispatcher

import pdi
from pdi import cohort, precompile
from pdi.config.choices import Split


def run_default_jobs(split: Split) -> None:
    """Run the exact job and the private one."""
    with tempfile.TemporaryDirectory() as directory:
        files = cohort.write_cohort(Path(directory), split)
        alice, bob = map(pd.read_csv, (files.alice, files.bob))
    job = {"split": split, "id": cohort.ID_COLUMN, "backend": "embedded"}
    pdi.simulate(alice=alice, bob=bob, **job)
    pdi.simulate(alice=alice, bob=bob, epsilon=4, **job)


def loaded_kernels() -> dict[str, list[str]]:
    return {
        f"{module}.{name}": list(map(repr, kernel.signatures))
        for module in list(sys.modules)
        if module.startswith("pdi.")
        for name, kernel in vars(sys.modules[module]).items()
        if isinstance(kernel, Dispatcher)
        and (kernel.py_func.__module__, kernel.py_func.__name__) == (module, name)
        and kernel.signatures
    }


def exists(name: str) -> bool:
    try:
        return callable(precompile.dispatcher(name))
    except (AttributeError, ImportError):
        return False


if __name__ == "__main__":
    for each in Split:
        run_default_jobs(each)
    loaded = loaded_kernels()
    if any(precompile.dispatcher(name).stats.cache_misses for name in loaded):
        sys.exit("Some kernels were compiled just now, with those that they call; run this again.")
    kept = {name: own for name, own in precompile.listed().items() if exists(name)}
    lines = (f"{name} {signature}\n" for name, own in (kept | loaded).items() for signature in own)
    # Other kernels call those of AES, and two processes would each compile them if they came later.
    precompile.LISTING.write_text("".join(sorted(lines, key=lambda own: (".aes." not in own, own))))
