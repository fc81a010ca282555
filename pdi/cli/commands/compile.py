"""`pdi compile`."""

from pathlib import Path

from pdi.config.definition import Topic, option


def command(
    programs: Path | None = option(
        None, Topic.OUTPUT, "Also put the circuits there, as in MP-SPDZ's Programs.", "DIR"
    ),
) -> None:
    """Check the circuits, compile them with MP-SPDZ if it is installed, and warm the kernels."""
    from pdi.runner.warm_up import prepare

    prepare(programs)
