"""`pdi.simulate`, `pdi.impute`, `pdi.serve` and `pdi.statement`."""

import logging
import threading
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from pdi.config.choices import Split
from pdi.config.definition import from_keywords
from pdi.config.options import Options
from pdi.config.policy import Policy
from pdi.config.reading import Reading
from pdi.errors import InputError
from pdi.frames import keywords
from pdi.frames.keywords import File, check_keywords, request_from, taking
from pdi.frames.parties import ALICES, fill, table_of, warn
from pdi.frames.result import Result
from pdi.policy.terms import exposure
from pdi.remote.blocks import Host
from pdi.remote.server import Server
from pdi.remote.settings import Keys, Serving
from pdi.reporting import statement_page
from pdi.tables.table import Table


@taking(*keywords.BOBS_OPTIONS, *keywords.LOCAL_OPTIONS)
def simulate(
    *, alice: pd.DataFrame | Sequence[pd.DataFrame], bob: pd.DataFrame, split: str, **options: Any
) -> Result:
    """Fill Bob's gaps by the real protocol, with both parties in this process.

    The job is exact, unless `epsilon` or `policy` is given. Alice then behaves as a new server with
    those limits would.

    Parameters
    ----------
    alice : DataFrame, or list of them
        Alice's table, or one for each of several partners.
    bob : DataFrame
        Bob's table, which has the gaps. It is not changed.

    Returns
    -------
    Result
        The filled frame, with the job's report and plan.

    Raises
    ------
    InputError
        If a frame or a keyword is wrong.
    PeerError
        If Alice's limits do not allow the job.

    Examples
    --------
    >>> import pandas as pd
    >>> import pdi
    >>> alice = pd.DataFrame({"id": [1, 2, 3, 4], "age": [30, 31, 60, 61]})
    >>> bob = pd.DataFrame({"id": [4, 3, 2, 1], "pulse": [88, None, 70, None]})
    >>> result = pdi.simulate(alice=alice, bob=bob, split="vertical", id="id", radius={"age": 10})
    >>> result.data["pulse"].tolist()
    [88.0, 88.0, 70.0, 70.0]
    """
    return fill(bob, request_from(split, options, [] if alice is None else alice))


@taking(*keywords.PEER_OPTIONS, *keywords.BOBS_OPTIONS)
def impute(data: pd.DataFrame, *, split: str | None = None, **options: Any) -> Result:
    """Be Bob: fill a table's gaps with the help of an Alice on another machine.

    The job is private, unless both parties give `exact`. Without `peer`, Bob fills alone or from
    a saved `model`, and needs neither `split` nor keys.

    Parameters
    ----------
    data : DataFrame
        Bob's table, which has the gaps. It is not changed.

    Returns
    -------
    Result
        The filled frame, with the job's report and plan.

    Raises
    ------
    InputError
        If the frame, a keyword or a file is wrong.
    PeerError
        If Alice refuses the job, or if she or the connection fails.

    Examples
    --------
    This needs Alice to be running the example of `serve`.

    >>> import pandas as pd
    >>> import pdi
    >>> bob = pd.DataFrame({"age": [30, 61], "pulse": [None, 88]})
    >>> keys = {"key": "bob.key", "cert": "bob.crt", "trust": "alice.crt"}
    >>> result = pdi.impute(
    ...     bob, split="horizontal", peer="lab.example:7300", radius={"age": 10}, **keys
    ... )
    >>> result.data["pulse"].tolist()
    [72.0, 88.0]
    """
    request = request_from(split, options)
    if request.peers and not (split or request.saved):
        raise InputError("peer needs split")
    return fill(data, request)


@taking(*keywords.SERVER_OPTIONS, *keywords.ALICES_OPTIONS)
def serve(
    data: pd.DataFrame,
    *,
    split: str,
    listen: str,
    key: File,
    cert: File,
    trust: File | Sequence[File],
    ready: Callable[[str], object] | None = None,
    stop: threading.Event | None = None,
    **options: Any,
) -> None:
    """Be Alice: help trusted peers to fill their gaps, until interrupted or stopped.

    She answers private jobs. With `exact` she also answers exact ones, from which a peer can
    recover much of the table; see docs/security.md. Events go to the logger "pdi".

    Parameters
    ----------
    data : DataFrame
        Alice's table.
    ready : callable, optional
        Called with the address, once Bob can connect.
    stop : threading.Event, optional
        Return when this is set.

    Examples
    --------
    >>> import pandas as pd
    >>> import pdi
    >>> alice = pd.DataFrame({"age": [30, 31, 60], "pulse": [70, 74, 90]})
    >>> keys = {"key": "alice.key", "cert": "alice.crt", "trust": "bob.crt"}
    >>> pdi.serve(alice, split="horizontal", listen="0.0.0.0:7300", exact=True, **keys)
    """
    check_keywords(options, keywords.SERVER_OPTIONS + keywords.ALICES_OPTIONS)
    table, chosen, policy = _served(data, split, options)
    keys = from_keywords(Keys, {"key": key, "cert": cert, "trust": trust, **options})
    serving, logger = (
        from_keywords(Serving, {"listen": listen, **options}),
        logging.getLogger("pdi"),
    )
    server = Server(Host(table), chosen, policy, serving, keys.credentials(warn), logger.info)
    warn(*server.service.warnings)
    for warning in exposure(server.service):
        logger.warning(warning)
    server.run(ready, stop)


@taking(*keywords.RECORDS, *keywords.ALICES_OPTIONS)
def statement(data: pd.DataFrame, *, split: str, **options: Any) -> str:
    """Say on one printable page what leaves Alice's table when she serves with these keywords.

    This draws no noise, and spends nothing.

    Parameters
    ----------
    data : DataFrame
        Alice's table.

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
    check_keywords(options, keywords.RECORDS + keywords.ALICES_OPTIONS)
    serving = from_keywords(Serving, options)
    records = serving.audit_log, serving.ledger
    return statement_page.page_for(*_served(data, split, options), *records, sized=False)


def _served(data: pd.DataFrame, split: str, options: dict[str, Any]) -> tuple[Table, Split, Policy]:
    """Return what the keywords of `serve` say about Alice's table and limits."""
    policy = from_keywords(Policy, options)
    about_table = from_keywords(Options, {"split": str(split), "id": options.get("id")})
    table = table_of(data, ALICES, about_table.id_column, from_keywords(Reading, options))
    warn(*table.warnings)
    return table, about_table.split, policy
