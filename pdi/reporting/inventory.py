"""The table that `pdi backends` prints."""

from pdi.config.backends import LISTED, Backend
from pdi.engines.inventory import installed
from pdi.engines.mpspdz import installation, sandbox
from pdi.engines.mpspdz.installation import Installation
from pdi.errors import InputError
from pdi.reporting.aligned import aligned


def inventory() -> str:
    present = installed()
    rows = [["Back end", "Domain", "Security", "Binary gates", "Installed"]]
    for backend in LISTED:
        where = present.get(backend)
        state = f"yes, MP-SPDZ {where.version}" if where else "yes" if backend in present else "no"
        rows.append([backend, backend.domain, backend.security, backend.gates.value, state])
    caveats = [f"{backend}: {backend.caveat}." for backend in LISTED if backend.caveat]
    return "\n".join([aligned(rows), "", *caveats, "", *_advice(present)])


def _advice(present: dict[Backend, Installation | None]) -> list[str]:
    homes = dict.fromkeys(where.compiler.parent for where in present.values() if where)
    lines = [f"MP-SPDZ is in {home}." for home in homes] or ["MP-SPDZ was not found."]
    if len(present) < len(LISTED):
        lines.append(f"To add one, build it, and {installation.how_to_point('NAME-party.x')}.")
    if homes and (obstacle := sandbox.obstacle()):
        lines.append(f"Its machines listen on every interface while they run, as {obstacle}.")
    elif homes:
        lines.append("Each of its machines runs in a network namespace of its own.")
    try:
        lines.append(f"auto is {Backend.SEMI2K if installation.find() else Backend.EMBEDDED} here.")
    except InputError as error:
        lines.append(f"auto fails here: {error}.")
    return lines
