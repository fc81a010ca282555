"""What all cases share: the options, the tables, and the check of the answers."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from pdi import cleanup
from pdi.bench import processes
from pdi.bench.settings import Setting, is_right
from pdi.errors import PdiError

_QUICK_SHARE = 50


@dataclass(frozen=True)
class Tables:
    """Both parties' files for a job under the radius rule."""

    directory: Path
    setting: Setting
    split: str
    by_id: bool
    checked: list[tuple[int, list[int]]]
    """Some of Bob's gaps, each with its neighbours' values."""

    def check(self, filled: Sequence[str | None], strategy: str) -> None:
        for (row, neighbours), text in zip(self.checked, filled, strict=True):
            if not is_right(text, neighbours, strategy):
                raise PdiError(f"a measured job filled row {row + 1:,} wrongly, with {text!r}")

    def check_file(self, name: str) -> None:
        """Check the means in a filled copy of Bob's table."""
        reading = processes.task(
            "tables.filled_cells", name=name, rows=[r for r, _ in self.checked]
        )
        self.check(processes.run(self.directory, reading).answer, "mean")

    def fill_in_the_clear(self) -> processes.Outcome:
        """Run and check the same rule with no privacy."""
        arguments = {"split": self.split, "by_id": self.by_id, "radii": self.setting.radii}
        outcome = processes.run(
            self.directory, processes.task("cleartext.radius_rule", **arguments)
        )
        self.check_file("cleartext.csv")
        return outcome


@dataclass(frozen=True, eq=False)
class Bench:
    """One run of the command."""

    quick: bool = False
    """Whether to shrink every table, which shows only that all works."""
    workers: int = 1
    spu: str | None = None
    """The path of a Python interpreter that has SecretFlow's spu."""

    def size(self, full: int) -> int:
        return max(full // _QUICK_SHARE, 1) if self.quick else full

    @contextlib.contextmanager
    def tables(self, setting: Setting, split: str, *, by_id: bool = False) -> Iterator[Tables]:
        setting = replace(setting, rows=self.size(setting.rows), gaps=self.size(setting.gaps))
        with cleanup.private_directory() as directory:
            task = processes.task("tables.write", setting=asdict(setting), split=split, by_id=by_id)
            yield Tables(directory, setting, split, by_id, processes.run(directory, task).answer)
