"""Write pdi/kernels.txt, the kernels that the default job calls: python benchmarks/kernels.py

A processor with vector AES instructions calls some other kernels than one without. So the line of a
function that did not run here stays, as long as the function exists.
"""

import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from numba.core.dispatcher import Dispatcher

from pdi import cohort, precompile
from pdi.config.backends import Backend
from pdi.config.choices import Split
from pdi.config.options import Options
from pdi.job import api
from pdi.net.channel import Channel, loopback_pair
from pdi.tables.table import read_table


def run_default_job(split: Split) -> None:
    with tempfile.TemporaryDirectory() as directory:
        files = cohort.write_cohort(Path(directory), split)
        alice, bob = (read_table(path, cohort.ID_COLUMN) for path in (files.alice, files.bob))
    options = Options(split=split, id_column=cohort.ID_COLUMN, backend=Backend.EMBEDDED)
    near, far = loopback_pair()
    with ThreadPoolExecutor(1) as thread, Channel(near) as his, Channel(far) as hers:
        served = thread.submit(api.serve, hers, alice, split)
        api.impute(his, bob, options)
        served.result()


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
        run_default_job(each)
    loaded = loaded_kernels()
    if any(precompile.dispatcher(name).stats.cache_misses for name in loaded):
        sys.exit("Some kernels were compiled just now, with those that they call; run this again.")
    kept = {name: own for name, own in precompile.listed().items() if exists(name)}
    lines = (f"{name} {signature}\n" for name, own in (kept | loaded).items() for signature in own)
    # Other kernels call those of AES, and two processes would each compile them if they came later.
    precompile.LISTING.write_text("".join(sorted(lines, key=lambda own: (".aes." not in own, own))))
