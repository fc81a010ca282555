"""Write pdi/kernels.txt, the kernels that the default job calls: python benchmarks/kernels.py"""

import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from numba.core.dispatcher import Dispatcher

from pdi import cohort, precompile
from pdi.config.backends import Backend
from pdi.config.choices import Split
from pdi.config.options import Options
from pdi.crypto.primitives import aes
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


def loaded_kernels() -> list[str]:
    return sorted(
        f"{module}.{name} {signature!r}\n"
        for module in list(sys.modules)
        if module.startswith("pdi.")
        for name, kernel in vars(sys.modules[module]).items()
        if isinstance(kernel, Dispatcher) and kernel.py_func.__module__ == module
        for signature in kernel.signatures
    )


if __name__ == "__main__":
    if not aes.HAS_VAES:
        sys.exit("This processor has no VAES, so the listing would lack the kernels that use it.")
    for each in Split:
        run_default_job(each)
    if any(
        kernel.stats.cache_misses
        for kernel in map(precompile.dispatcher, (line.split()[0] for line in loaded_kernels()))
    ):
        sys.exit("Some kernels were compiled just now, with those that they call; run this again.")
    precompile.LISTING.write_text("".join(loaded_kernels()))
