"""`pdi keygen`."""

from pathlib import Path
from typing import Annotated

import typer
from msgspec import Meta

from pdi.config.definition import Topic, option


def command(
    name: Annotated[str, typer.Argument(metavar="NAME", help="How the other party will know you.")],
    days: Annotated[int, Meta(ge=1, le=36500)] = option(
        730, Topic.CONNECTION, "How long the certificate is valid."
    ),
) -> None:
    """Write NAME.key and NAME.crt, and print the fingerprint to compare by phone."""
    from pdi.remote.identity import generate

    identity = generate(stem := Path(name), days)
    typer.echo(f"Wrote {stem}.key. Keep it secret, on this machine.")
    typer.echo(f"Wrote {stem}.crt, valid until {identity.expires:%F}. Send it to your peer.")
    typer.echo(f"SHA-256 fingerprint, to compare by phone:\n{identity.fingerprint}")
