"""`pdi compile`."""

from pathlib import Path
from typing import Annotated

from pdi.cli.groups import flag
from pdi.config.definition import Topic


def command(
    programs: Annotated[
        Path | None,
        flag(
            "Also put the circuits there, laid out like MP-SPDZ's Programs directory.",
            Topic.OUTPUT,
            metavar="DIR",
            readable=False,
        ),
    ] = None,
) -> None:
    """Check the circuits, compile them with MP-SPDZ if it is installed, and warm the kernels."""
    from pdi.runner.warm_up import prepare

    prepare(programs)
