"""`pdi statement` and `pdi.statement`."""

from pathlib import Path
from typing import Any

import pandas as pd

from pdi.config.choices import Split
from pdi.config.policy import Policy
from pdi.errors import InputError
from pdi.frames.docstrings import listing
from pdi.frames.jobs import SERVED_OPTIONS, served
from pdi.frames.keywords import File
from pdi.policy.service import Service
from pdi.remote import server
from pdi.remote.history import history
from pdi.remote.ledger import Ledger
from pdi.reporting.statement_page import as_html
from pdi.tables.table import Table


@listing(*SERVED_OPTIONS)
def statement(
    data: pd.DataFrame,
    *,
    split: str,
    audit_log: File | None = None,
    ledger: File | None = None,
    **options: Any,
) -> str:
    """Say on one printable page what leaves Alice's table when she serves with these keywords.

    This draws no noise, and spends nothing.

    Parameters
    ----------
    data : DataFrame
        Alice's table.
    split : {"vertical", "horizontal"}
        Whether Alice has other columns of the same records, or other records with the same columns.
    audit_log, ledger : path, optional
        Her server's records. By default, both are in the user's state directory.

    Other Parameters
    ----------------

    Returns
    -------
    str
        The page, as HTML.

    Examples
    --------
    >>> import pandas as pd
    >>> import pdi
    >>> alice = pd.DataFrame({"age": [30, 31, 60], "sex": ["f", "m", "f"]})
    >>> "epsilon 2 and" in pdi.statement(alice, split="horizontal", epsilon=2)
    True
    """
    records = [None if path is None else Path(path) for path in (audit_log, ledger)]
    return page_for(*served(data, split, options), *records, sized=False)


def page_for(
    table: Table,
    split: Split,
    policy: Policy,
    audit_log: Path | None,
    ledger: Path | None,
    *,
    sized: bool,
) -> str:
    for path in (audit_log, ledger):
        if path and not path.exists():  # a slip would make the page say that nothing was served
            raise InputError(f"there is no {path}; leave it out until the server has run")
    ledger = ledger or server.state_file(server.LEDGER)
    opened = Ledger(ledger) if ledger.exists() else None
    service = Service(policy, table, split, server.noise_file(table, ledger), opened, lazy=True)
    past = history(service, opened, audit_log or server.state_file(server.AUDIT_LOG))
    return as_html(service, past, sized=sized)
