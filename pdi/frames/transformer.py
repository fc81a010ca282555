"""Bob's side as a scikit-learn transformer."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from pdi.arrays import Array
from pdi.config.choices import Split
from pdi.config.keys import Key, key_names
from pdi.config.options import Options
from pdi.config.policy import LOCAL_KEYWORDS, local_policy
from pdi.config.reading import Reading
from pdi.config.values import name_of
from pdi.errors import InputError
from pdi.frames.cells import sheet_of
from pdi.frames.jobs import credentials_from, over_tls
from pdi.frames.keywords import File, FrameJob, Names, job_from
from pdi.frames.parties import (
    BOBS,
    Meeting,
    asking_only,
    driver_for,
    fill,
    in_threads,
    result_of,
    table_of,
    warn,
)
from pdi.frames.result import Result
from pdi.job import new_rows
from pdi.job.fitted import Fitted
from pdi.job.model import Model, Part
from pdi.job.new_rows import NewRows
from pdi.tables.ids import key_indices, read_ids
from pdi.tables.table import Table


class PrivateImputer(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Fill the gaps in Bob's table with Alice's help, as a scikit-learn transformer.

    Give either `alice`, or `peer` with `key`, `cert` and `trust`. With `peer`, the job is private
    unless `options` has `exact`: `fit` then receives all that Alice gives, and `transform` needs
    nobody. In an exact job, `transform` asks her about the rows that have gaps, if there are any.
    Vertically, with `id` and one partner, the first such call fits, and later ones only ask.

    Parameters
    ----------
    split : "vertical" or "horizontal"
        Whether Alice has other columns of the same records, or other records with the same columns.
    alice : DataFrame or list of them, optional
        Alice's table, or several partners', to try pdi out. All then run in this process.
    peer : str or list of them, optional
        The HOST:PORT at which Alice serves, or one for each partner.
    key, cert : path, optional
        Bob's private key and certificate, as `pdi keygen` writes them.
    trust : path or list of them, optional
        Alice's certificate, or that of the authority that signed it.
    peer_name : str, optional
        The name that Alice's certificate must have.
    id : column label or list of them, optional
        The columns that identify a record. They are left out of the output.
    columns : list of column labels, optional
        The columns to fill. By default, all that have gaps.
    radius : mapping, optional
        A radius for each predictor, which selects the paper's rule.
    strategy : str, optional
        How a gap is filled: "mean", "mode" or "sample".
    options : mapping, optional
        Any further keywords of `pdi.impute`.

    Attributes
    ----------
    model_ : object or None
        What a private job received.
    report_ : dict
        The report of the latest `transform`, including what the job disclosed.
    mask_ : DataFrame
        True in the cells that the latest `transform` filled.

    Examples
    --------
    >>> import pandas as pd
    >>> from pdi import PrivateImputer
    >>> alice = pd.DataFrame({"age": [30, 31, 60], "pulse": [70, 74, 90]})
    >>> bob = pd.DataFrame({"age": [30, 61], "pulse": [None, 88]})
    >>> imputer = PrivateImputer(split="horizontal", alice=alice, radius={"age": 10})
    >>> imputer.fit_transform(bob)["pulse"].tolist()
    [72.0, 88.0]
    """

    def __init__(
        self,
        *,
        split: str,
        alice: pd.DataFrame | Sequence[pd.DataFrame] | None = None,
        peer: str | Sequence[str] | None = None,
        key: File | None = None,
        cert: File | None = None,
        trust: File | None = None,
        peer_name: str | None = None,
        id: Hashable = None,
        columns: Names = None,
        radius: Mapping[Any, float | str] | None = None,
        strategy: str | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.split = split
        self.alice = alice
        self.peer = peer
        self.key = key
        self.cert = cert
        self.trust = trust
        self.peer_name = peer_name
        self.id = id
        self.columns = columns
        self.radius = radius
        self.strategy = strategy
        self.options = options

    def fit(self, X: Any, y: object = None) -> Self:
        job, meetings = self._meeting()
        self.donors_ = self._frame(X, reset=True).copy()
        self.model_: Model | None = None
        self._fitted: Fitted | None = None
        self._new_rows: NewRows | None = None
        self._parts: list[Part] = []
        if job.options.private:
            table = table_of(self.donors_, BOBS, job.options.id_column, job.reading)
            self.model_ = driver_for(table, job, meetings, warn).fit()
            self._applying(job).fit()
        return self

    def transform(self, X: Any) -> Any:
        """Return a DataFrame for a DataFrame, and otherwise an array."""
        check_is_fitted(self)
        frame, job = self._frame(X, reset=False), self._job()
        model = getattr(self, "model_", None)  # an old pickle has none
        donors = self._donors(frame, job, asks=model is None)
        pooled = _stacked(frame, donors) if len(donors) else frame
        table = asking_only(table_of(pooled, BOBS, job.options.id_column, job.reading), len(frame))
        if model is not None:
            outcome = self._applying(job).outcome(None if frame.equals(self.donors_) else table)
            result = result_of(pooled, table, outcome, [])
        elif table.with_gaps(job.options.columns):
            result = self._asking(frame, pooled, table)
        else:
            alone = Fitted(Model(kind="alone", split=job.options.split), table, Options())
            result = result_of(pooled, table, alone.outcome(), [])
        data, mask = (
            part.iloc[: len(frame), self._kept()].set_axis(frame.index)
            for part in (result.data, result.mask)
        )
        self.report_, self.mask_ = result.report, mask
        return data if isinstance(X, pd.DataFrame) else data.to_numpy()

    def _asking(self, frame: pd.DataFrame, pooled: pd.DataFrame, table: Table) -> Result:
        """Fill the gaps of `frame`, with which `pooled` and its table begin, in an exact job."""
        job, meetings = self._meeting()
        if new_rows.is_possible(table, job.options, len(meetings)) and not frame.equals(
            self.donors_
        ):
            if not (fitted := getattr(self, "_new_rows", None)):
                training = table_of(self.donors_, BOBS, job.options.id_column, job.reading)
                fitted = NewRows(training, job.options, getattr(self, "_parts", []))
                self._new_rows, self._parts = fitted, fitted.parts
            if fitted.needs_alice(table):
                model = Model(kind="exact", split=job.options.split)
                outcome = driver_for(table, job, meetings, warn).on_new_rows(fitted, model)
                return result_of(pooled, table, outcome, [])
        return fill(pooled, job, meetings, asked_rows=len(frame))

    def __getstate__(self) -> dict[str, Any]:
        """Bob's own models are fitted again from the training rows, with the same result."""
        return {
            name: own
            for name, own in super().__getstate__().items()
            if name not in ("_fitted", "_new_rows")
        }

    def _applying(self, job: FrameJob) -> Fitted:
        if not (fitted := getattr(self, "_fitted", None)):
            assert self.model_ is not None
            table = table_of(self.donors_, BOBS, job.options.id_column, job.reading)
            self._fitted = fitted = Fitted(self.model_, table, job.options)
        return fitted

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        check_is_fitted(self)
        generic = [f"x{index}" for index in range(self.n_features_in_)]
        names = list(getattr(self, "feature_names_in_", generic))
        if input_features is not None:
            given, named = list(input_features), hasattr(self, "feature_names_in_")
            if len(given) != len(names) or (named and given != names):
                raise ValueError("input_features is not equal to feature_names_in_")
            names = given
        return np.array(names, object)[self._kept()]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.categorical = True
        tags.non_deterministic = True
        return tags

    def _job(self) -> FrameJob:
        own = {name: getattr(self, name) for name in ("id", "columns", "radius", "strategy")}
        given = {name: value for name, value in own.items() if value is not None}
        options = dict(self.options or {})
        if self.peer is None:  # Alice's limits apply only to an Alice that this starts
            options = {name: own for name, own in options.items() if name not in LOCAL_KEYWORDS}
        return job_from(self.split, options | given)

    def _meeting(self) -> tuple[FrameJob, dict[str, Meeting]]:
        job = self._job()
        if self.alice is not None and self.peer is None:
            limits = local_policy(self.options or {})
            return in_threads(list(map(_as_frame, _partners(self.alice))), job, limits)
        if self.alice is None and self.peer and self.key and self.cert and self.trust:
            credentials = credentials_from(self.key, self.cert, self.trust, self.peer_name)
            return over_tls(self.peer, credentials, job)
        raise InputError("give either alice, or peer with key, cert and trust")

    def _frame(self, X: Any, *, reset: bool) -> pd.DataFrame:
        frame = _as_frame(X)
        validate_data(self, X, reset=reset, skip_check_array=True)
        return frame if reset else frame.set_axis(self.donors_.columns, axis=1)

    def _kept(self) -> list[int]:
        key, names = self._job().options.id_column, list(map(name_of, self.donors_.columns))
        left_out = set() if key is None else set(map(str.casefold, key_names(key, BOBS, names)))
        return [index for index, name in enumerate(names) if name.casefold() not in left_out]

    def _donors(self, frame: pd.DataFrame, job: FrameJob, *, asks: bool) -> pd.DataFrame:
        """Return the training rows that are not in `frame` anyway, and that Alice, if she is asked,
        can match."""
        if (key := job.options.id_column) is not None:
            known, new = (_ids(part, key) for part in (self.donors_, frame))
            return self.donors_[~known.isin(new)]
        by_order = asks and job.options.split is Split.VERTICAL
        return self.donors_.iloc[:0] if by_order or frame.equals(self.donors_) else self.donors_


def _partners(alice: Any) -> list[Any]:
    """A list of tables is several partners, and a list of rows is one."""
    several = isinstance(alice, list | tuple) and all(np.ndim(own) == 2 for own in alice)
    return list(alice) if several else [alice]


def _as_frame(X: Any) -> pd.DataFrame:
    if isinstance(X, pd.DataFrame):
        return X
    try:
        array = check_array(X, dtype=None, ensure_all_finite=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"this {type(X).__name__} is not a table: {error}") from error
    return pd.DataFrame(array, columns=getattr(X, "columns", None)).infer_objects()


def _ids(frame: pd.DataFrame, key: Key) -> "pd.Index[str]":
    sheet = sheet_of(frame, BOBS, key, Reading())
    return pd.Index(read_ids(sheet, key_indices(sheet, key))[0])


def _stacked(frame: pd.DataFrame, donors: pd.DataFrame) -> pd.DataFrame:
    """Keep the dtypes that concatenation would lose: a few rows may lack some categories, or
    have no value in a column at all."""
    frame, donors = frame.copy(), donors.copy()
    for index in range(frame.shape[1]):
        new, old = frame.iloc[:, index], donors.iloc[:, index]
        if isinstance(new.dtype, pd.CategoricalDtype) and new.dtype != old.dtype:
            unseen = pd.Index(old.dropna().unique()).difference(new.cat.categories)
            new = new.cat.add_categories(unseen) if len(unseen) else new
            old = old.astype(object).astype(new.dtype)
        elif new.isna().all() and new.dtype != old.dtype:
            new = old.iloc[:0].reset_index(drop=True).reindex(range(len(new))).set_axis(new.index)
        frame.isetitem(index, new)  # type: ignore[arg-type]
        donors.isetitem(index, old)  # type: ignore[arg-type]
    return pd.concat([frame, donors])
