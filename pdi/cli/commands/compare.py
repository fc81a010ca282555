"""`pdi compare`."""

from pathlib import Path
from typing import Annotated

from pdi.cli.figure_flags import ChartOption, JsonOption, check_chart
from pdi.cli.groups import file_option, flag, without
from pdi.cli.network_flag import NETWORK_HELP, parse_network
from pdi.config.backends import Domain, named
from pdi.config.definition import Topic
from pdi.config.files import Inputs
from pdi.config.options import Options
from pdi.config.reading import Reading
from pdi.config.values import Choice

UNSHAPED = "none"


def command(
    options: Annotated[Options, without(Options, "draws", "seed", "backend", "domain")],
    files: Inputs,
    reading: Reading,
    backend: Annotated[
        list[str] | None,
        flag(
            "Repeatable, or with commas. By default, every semi-honest one that is installed.",
            Topic.COMPUTING,
            metavar="NAME",
        ),
    ] = None,
    domain: Annotated[
        list[str] | None,
        flag(
            "Repeatable, or with commas; each back end runs in those it has. By default, binary.",
            Topic.COMPUTING,
            metavar="|".join(Domain),
        ),
    ] = None,
    network: Annotated[
        list[str] | None,
        flag(
            f"{NETWORK_HELP} Repeatable. By default, {UNSHAPED}.",
            Topic.COMPUTING,
            metavar="NAME|RATE,RTT",
        ),
    ] = None,
    json: JsonOption = None,
    csv: Annotated[Path | None, file_option("Write the figures as CSV.")] = None,
    chart: ChartOption = None,
) -> None:
    """Run one job on several back ends and networks, check the answers, and show the costs."""
    check_chart(chart)
    backends = [named(name) for name in _names(backend or [])]
    domains = [
        Domain(Choice(Domain).from_flag("--domain", name))
        for name in _names(domain or [Domain.BINARY])
    ]
    links = {
        name: None if name == UNSHAPED else parse_network(name)
        for text in network or [UNSHAPED]
        for name in _networks_in(text)
    }

    from pdi.runner.comparison import chosen, compare_and_report

    choices = chosen(backends, domains)
    compare_and_report(files, options, reading, choices, links, json=json, csv=csv, chart=chart)


def _names(uses: list[str]) -> list[str]:
    return [name.strip() for names in uses for name in names.split(",")]


def _networks_in(text: str) -> list[str]:
    """Commas separate names, but also a rate from its delay."""
    parts = text.split(",")
    return parts if all(map(str.isalpha, parts)) else [text]
