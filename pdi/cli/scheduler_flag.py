"""The option that moves a party's work to a cluster."""

from typing import Annotated

from pdi.cli.groups import flag
from pdi.config.definition import Topic

SchedulerOption = Annotated[
    str | None,
    flag(
        "Compute on this Dask cluster, as tcp://127.0.0.1:PORT or tls://HOST:PORT.",
        Topic.COMPUTING,
        metavar="ADDRESS",
    ),
]
