"""`pdi run --keep-handoff`: what happens before the job."""

from dataclasses import replace
from pathlib import Path

from pdi.config.backends import Backend
from pdi.engines.mpspdz import installation
from pdi.engines.mpspdz.handoff import WARNING, Handoff
from pdi.errors import InputError
from pdi.runner.process import warn
from pdi.runner.request import Request


def keeping(request: Request, directory: Path) -> Request:
    """Check that the job will use MP-SPDZ, make the directory, and return the job to run."""
    options = request.given
    backend = Backend.SEMI2K if options.backend is Backend.AUTO else options.backend
    if backend is Backend.EMBEDDED:
        raise InputError("--keep-handoff keeps what MP-SPDZ gets, so it needs another --backend")
    if len(request.alices) > 1:
        raise InputError("--keep-handoff is for one partner, so give one --alice")
    installation.require(backend, "--keep-handoff")
    (handoff := Handoff(directory.absolute())).create()
    warn(WARNING.format(directory=directory))  # now, as a job that fails leaves files too
    return replace(request, given=replace(options, backend=backend), handoff=handoff)
