"""The table that `pdi backends` prints."""

from pdi.config.backends import LISTED, Backend
from pdi.engines.backends import available, installed
from pdi.engines.mpspdz import installation, sandbox
from pdi.engines.mpspdz.installation import Installation
from pdi.errors import InputError
from pdi.reporting.aligned import aligned


def inventory() -> str:
    present = installed()
    rows = [["Back end", "Arithmetic domain", "Security", "Binary domain", "Installed"]]
    for backend in LISTED:
        where, own = present.get(backend), backend.arithmetic
        state = f"yes, MP-SPDZ {where.version}" if where else "yes" if backend in present else "no"
        arithmetic = f"{own.modulus.value} by {own.triples}" if own else "none"
        security = "malicious" if backend.malicious else "semi-honest"
        rows.append([backend, arithmetic, security, backend.gates.value, state])
    caveats = [f"{backend}: {backend.caveat}." for backend in LISTED if backend.caveat]
    return "\n".join([aligned(rows), "", *caveats, "", *_advice(present)])


def _advice(present: dict[Backend, Installation | None]) -> list[str]:
    homes = dict.fromkeys(where.home for where in present.values() if where)
    lines = [f"MP-SPDZ is in {home}." for home in homes] or ["No usable MP-SPDZ was found."]
    lines.append(f"pdi supports its tag {installation.SUPPORTED_TAG}.")
    if len(present) < len(LISTED):
        lines.append(f"To add one, build it, and {installation.how_to_point('NAME-party.x')}.")
    if homes and (obstacle := sandbox.obstacle()):
        lines.append(f"Its virtual machines listen on every interface as they run, as {obstacle}.")
    elif homes:
        lines.append("Each of its virtual machines runs in a network namespace of its own.")
    try:
        if installation.find():
            lines.append(f"auto is {available(Backend.AUTO)[0]} here.")
        else:
            lines.append(
                f"auto is embedded here. For semi2k: {installation.how_to_get(Backend.SEMI2K)}."
            )
    except InputError as error:
        lines.append(f"auto fails here: {error}.")
    return lines
