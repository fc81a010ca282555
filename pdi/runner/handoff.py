"""`pdi run --keep-handoff`: what happens before and after the job."""

from dataclasses import replace
from pathlib import Path

from pdi.config.backends import Backend
from pdi.engines.mpspdz import installation
from pdi.engines.mpspdz.handoff import WARNING, Handoff
from pdi.errors import InputError
from pdi.runner.local import LocalJob
from pdi.runner.process import warn


def keeping(job: LocalJob, directory: Path) -> LocalJob:
    """Check that the job will use MP-SPDZ, make the directory, and return the job to run."""
    backend = Backend.SEMI2K if job.options.backend is Backend.AUTO else job.options.backend
    if backend is Backend.EMBEDDED:
        raise InputError("--keep-handoff keeps what MP-SPDZ gets, so it needs another --backend")
    installation.require(backend, "--keep-handoff")
    handoff = Handoff(directory.absolute())
    handoff.create()
    warn(WARNING.format(directory=directory))  # now, as a job that fails leaves files too
    return replace(job, options=replace(job.options, backend=backend), handoff=handoff.directory)


def instructions(directory: Path) -> str:
    return Handoff(directory.absolute()).instructions()
