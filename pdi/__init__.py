"""Private data imputation. The `pdi` command is the public interface; the modules are internal."""

__version__ = "0.1.0"
