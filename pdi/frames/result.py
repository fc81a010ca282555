"""What a job gives back."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd


class PdiWarning(UserWarning):
    """The category of pdi's warnings: something was assumed about a table, or a job fell short."""


@dataclass(frozen=True, eq=False)
class Result:
    """What `pdi.simulate` and `pdi.impute` return.

    Attributes
    ----------
    data : DataFrame
        A copy of Bob's frame with its gaps filled.
    mask : DataFrame
        A frame of the same shape that is true where a cell was filled.
    report : dict
        The job's counts, costs and disclosures, as `--report` writes them.
    plan : str
        The text of an exact job's plan, and else empty. As `plan`, it spares a job the search.
    draws : list of DataFrame
        Every filled frame, if the job made several with `draws`. `data` is the first.
    warnings : list of str
        The job's warnings. Each was also issued as a `PdiWarning`.
    matched : Series or None
        After an exact vertical job, true for the rows that Alice has.

    Examples
    --------
    >>> import pandas as pd
    >>> import pdi
    >>> alice, bob = pd.DataFrame({"age": [30, 31]}), pd.DataFrame({"pulse": [72, None]})
    >>> result = pdi.simulate(alice=alice, bob=bob, split="vertical", radius={"age": 10})
    >>> result.mask["pulse"].tolist(), result.report["cells_filled"]
    ([False, True], 1)
    """

    data: pd.DataFrame = field(repr=False)
    mask: pd.DataFrame = field(repr=False)
    report: dict[str, Any]
    plan: str = field(repr=False)
    draws: list[pd.DataFrame] = field(repr=False)
    warnings: list[str]
    matched: "pd.Series[bool] | None" = field(default=None, repr=False)
