"""Keeping what a job hands to MP-SPDZ, so that MP-SPDZ's own tools can repeat each circuit.

Only `pdi run --keep-handoff` does this. Both parties write into one directory:

    Programs/                       sources, schedules and bytecode
    Player-Data/Input-P0-0          Alice's inputs to the first circuit; P1 is Bob
    Player-Data/Expected-P0-0       what her virtual machine printed
    Player-Data/Input-2-P0-0 ...    the same for the further circuits
    commands.txt                    for each circuit, the command that repeats it
"""

import itertools
import os
import shlex
from collections.abc import Callable, Sequence
from pathlib import Path

from pdi.config.backends import Backend
from pdi.crypto.session import BOB
from pdi.engines.mpspdz.compiler import Compiled, copy_sources
from pdi.engines.mpspdz.installation import require
from pdi.errors import InputError, trying_to

COMMANDS = "commands.txt"
Recorder = Callable[[Compiled, Sequence[str], bytes, bytes], None]
"""Takes a program, the virtual machine's options, its input and what it printed."""


class Handoff:
    def __init__(self, directory: Path, backend: Backend, warn: Callable[[str], None]) -> None:
        """Make the directory before the job. It must be empty, so that two jobs never mix."""
        if backend is Backend.EMBEDDED:
            raise InputError("--keep-handoff keeps what MP-SPDZ gets, so give another --backend")
        self.backend = Backend.SEMI2K if backend is Backend.AUTO else backend
        self._home = require(self.backend, "--keep-handoff").home
        self.directory, self._engines = directory.absolute(), itertools.count()
        with trying_to(f"write to {self.directory}"):
            self.directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            if any(self.directory.iterdir()):
                raise InputError(f"--keep-handoff needs a new or empty directory: {self.directory}")
        warn(  # now, as a job that fails leaves files too
            f"the two parties' files in {directory}/Player-Data together reveal the data that the "
            "circuits computed on; guard them like both tables, and delete them after use"
        )

    def recorder(self, party: int) -> Recorder:
        """Each engine calls this once. Both parties start their engines in the same order, one for
        each worker, so they give a circuit the same label."""
        engine, circuits = next(self._engines), itertools.count(1)

        def record(code: Compiled, options: Sequence[str], text: bytes, printed: bytes) -> None:
            number = next(circuits)
            label = f"-{engine}.{number}" if engine else f"-{number}" if number > 1 else ""
            (self.directory / "Player-Data").mkdir(mode=0o700, exist_ok=True)
            self._append(f"Player-Data/Input{label}-P{party}-0", text)
            self._append(f"Player-Data/Expected{label}-P{party}-0", printed)
            if party == BOB:
                copy_sources(self.directory / "Programs")
                code.copy_into(self.directory / "Programs")
                script = self._home / "Scripts" / f"{self.backend}.sh"
                files = ["-IF", f"Player-Data/Input{label}", "-OF", f"Player-Data/Output{label}"]
                command = shlex.join([str(script), code.name, *options, *files])
                self._append(COMMANDS, f"{command}\n".encode())

        return record

    def instructions(self) -> str:
        """Say, after the job, how to repeat a circuit."""
        listing = self.directory / COMMANDS
        if not listing.is_file():
            return f"This job ran no circuit, so {self.directory} is empty."
        commands = listing.read_text().splitlines()
        output = shlex.split(commands[0])[-1]
        return (
            f"{listing} has a command for each circuit that the job ran, {len(commands)} in all. "
            "To repeat the first with MP-SPDZ's own script, and compare Bob's output:\n"
            f"  cd {shlex.quote(str(self.directory))} && {commands[0]} && "
            f"cmp {output}-P1-0 {output.replace('Output', 'Expected')}-P1-0"
        )

    def _append(self, name: str, data: bytes) -> None:
        flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND
        with open(os.open(self.directory / name, flags, 0o600), "ab") as file:
            file.write(data)
