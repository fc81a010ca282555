"""`pdi compare`."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

from pdi.cli.flags import Offer
from pdi.cli.shared import (
    CHART,
    JSON,
    NETWORK_HELP,
)
from pdi.config.backends import Backend, Domain
from pdi.config.definition import Form, Topic, option, options_of
from pdi.config.files import Inputs
from pdi.config.options import Options
from pdi.config.reading import Reading
from pdi.net.link import parse_link

UNSHAPED = "none"


def _each(name: str) -> Callable[[list[str]], list[Any]]:
    """Return a parser of several values for an option of which a job takes one."""
    one = options_of(Options)[name]
    return lambda uses: [one.read(own.strip(), one.flag) for own in ",".join(uses).split(",")]


def _networks(uses: list[str]) -> list[str]:
    """Commas separate names, but also a rate from its delay."""
    listed = (text.split(",") if text.replace(",", "").isalpha() else [text] for text in uses)
    return [name for names in listed for name in names]


def command(
    options: Annotated[Options, Offer(without=("draws", "seed", "backend", "domain"))],
    files: Inputs,
    reading: Reading,
    backend: Sequence[Backend] = option(
        (),
        Topic.COMPUTING,
        "One or several, with commas. By default, every semi-honest one that is installed.",
        Form("NAME", _each("backend"), repeatable=True),
    ),
    domain: Sequence[Domain] = option(
        (),
        Topic.COMPUTING,
        "One or both, with commas; each back end runs in those it has. By default, binary.",
        Form("|".join(Domain), _each("domain"), repeatable=True),
    ),
    network: Sequence[str] = option(
        (),
        Topic.COMPUTING,
        f"{NETWORK_HELP} By default, {UNSHAPED}.",
        Form("NAME|RATE,RTT", _networks, repeatable=True),
    ),
    json: Path | None = JSON,
    csv: Path | None = option(None, Topic.OUTPUT, "Write the figures as CSV."),
    chart: Path | None = CHART,
) -> None:
    """Run one job on several back ends and networks, check the answers, and show the costs."""
    links = {name: None if name == UNSHAPED else parse_link(name) for name in network or [UNSHAPED]}

    from pdi.runner.comparison import chosen, compare_and_report
    from pdi.runner.request import Request

    request = Request(options, reading, bob=files.bob, alices=files.partners)
    choices = chosen(backend, domain or [Domain.BINARY])
    compare_and_report(request, choices, links, json=json, csv=csv, chart=chart)
