"""Private data imputation. The `pdi` command and the names here are public; the modules are not."""

import importlib
import sys
from typing import TYPE_CHECKING

from pdi.errors import EngineError, InputError, PdiError, PeerError, RefusedError

if sys.platform == "win32":
    raise ImportError(
        "pdi runs on Linux and macOS; on Windows, use the Windows Subsystem for Linux"
    )

__version__ = "0.1.0"
__all__ = [
    "EngineError",
    "InputError",
    "PdiError",
    "PdiWarning",
    "PeerError",
    "PrivateImputer",
    "RefusedError",
    "Result",
    "impute",
    "pool",
    "serve",
    "simulate",
    "statement",
]

if TYPE_CHECKING:
    from pdi.evaluation.rubin import pool
    from pdi.frames.jobs import impute, serve, simulate, statement
    from pdi.frames.result import PdiWarning, Result
    from pdi.frames.transformer import PrivateImputer
else:
    # They import pandas, numba and scikit-learn, which `pdi --help` cannot wait for.
    _MODULES = {
        **dict.fromkeys(("impute", "serve", "simulate", "statement"), "frames.jobs"),
        **dict.fromkeys(("PdiWarning", "Result"), "frames.result"),
        "PrivateImputer": "frames.transformer",
        "pool": "evaluation.rubin",
    }

    def __getattr__(name):
        if name not in _MODULES:
            raise AttributeError(f"module 'pdi' has no attribute {name!r}")
        return getattr(importlib.import_module(f"pdi.{_MODULES[name]}"), name)

    def __dir__():
        return [*globals(), *_MODULES]
