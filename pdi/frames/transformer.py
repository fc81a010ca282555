"""Bob's side as a scikit-learn transformer."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from pdi.arrays import Array
from pdi.config.keys import key_names
from pdi.config.values import name_of
from pdi.errors import InputError
from pdi.frames.cells import sheet_of
from pdi.frames.keywords import IMPUTERS_OPTIONS, PEER_OPTIONS, File, Names, request_from, taking
from pdi.frames.parties import BOBS, Said, job_for, result_of, table_of
from pdi.job.model import Model, asking
from pdi.runner.request import Request


@taking(*IMPUTERS_OPTIONS, *PEER_OPTIONS)
@dataclass(kw_only=True, repr=False, eq=False)
class PrivateImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Fill the gaps in Bob's table with Alice's help, as a scikit-learn transformer.

    Give either `alice`, or `peer` with `key`, `cert` and `trust`. With `peer`, the job is private
    unless `options` has `exact`: `fit` then receives all that Alice gives, and `transform` needs
    nobody. In an exact job, `transform` asks her about the rows that have gaps, if there are any.
    Vertically, with `id` and one partner, the first such call fits, and later ones only ask.
    The `id` columns are left out of the output.

    Parameters
    ----------
    alice : DataFrame or list of them, optional
        Alice's table, or several partners', to try pdi out. All then run in this process.
    options : mapping, optional
        Any further keywords of `pdi.impute`.

    Attributes
    ----------
    model_ : object
        What was fitted with Alice, or received from her.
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

    split: str
    alice: pd.DataFrame | Sequence[pd.DataFrame] | None = None
    peer: str | Sequence[str] | None = None
    key: File | None = None
    cert: File | None = None
    trust: File | None = None
    peer_name: str | None = None
    id: Hashable = None
    columns: Names = None
    radius: Mapping[Any, float | str] | None = None
    strategy: str | None = None
    options: Mapping[str, Any] | None = None

    def fit(self, X: Any, y: object = None) -> Self:
        request = self._request()
        self.donors_ = self._frame(X, reset=True).copy()
        self._start(request, None)
        if request.options.private:
            self._job.fitted.fit()
        return self

    def transform(self, X: Any) -> Any:
        """Return a DataFrame for a DataFrame, and otherwise an array."""
        check_is_fitted(self)
        frame, say = self._frame(X, reset=False), Said()
        model = getattr(self, "model_", None)  # the release's pickles have none
        request = self._request(connected=model is None or model.kind == "exact")
        if not hasattr(self, "_job"):
            self._start(request, model)
        job, pooled, table = self._job, frame, None
        if not (frame.equals(self.donors_) and job.table.with_gaps(job.options.columns)):
            pooled = _stacked(frame, self.donors_)
            sheet = sheet_of(pooled, BOBS, job.options.id_column, request.reading)
            table = asking(sheet, len(frame), job.table, job.options)
        fresh = job_for(table or job.table, request, say)
        job.partners, job.journal = fresh.partners, fresh.journal
        result = result_of(pooled, table or job.table, request, job.apply(table), say)
        data, mask = (
            part.iloc[: len(frame), self._kept()].set_axis(frame.index)
            for part in (result.data, result.mask)
        )
        self.report_, self.mask_ = result.report, mask
        return data if isinstance(X, pd.DataFrame) else data.to_numpy()

    def __getstate__(self) -> dict[str, Any]:
        """Bob's own models are fitted again from the training rows, with the same result."""
        return {name: own for name, own in super().__getstate__().items() if name != "_job"}

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        return np.asarray(super().get_feature_names_out(input_features)[self._kept()])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.categorical = True
        tags.non_deterministic = True
        return tags

    def _request(self, *, connected: bool = True) -> Request:
        """Once a private job has its evidence, no key is needed any more."""
        if (self.alice is None) == (self.peer is None):
            raise InputError("give either alice, or peer with key, cert and trust")
        taken = IMPUTERS_OPTIONS + PEER_OPTIONS * (connected and self.alice is None)
        names = [own.keyword for own in taken]
        own = {name: value for name in names if (value := getattr(self, name)) is not None}
        alice = None if self.alice is None else list(map(_as_frame, _partners(self.alice)))
        return request_from(self.split, {**(self.options or {}), **own}, alice)

    def _start(self, request: Request, model: Model | None) -> None:
        """Make the job on the training rows, and fit it unless its model is known."""
        if request.saved or request.output.save_model:
            raise InputError("an imputer holds its own model, so pickle it to keep that")
        request.check(request.output.notes, say := Said())
        table = table_of(self.donors_, BOBS, request.given.id_column, request.reading)
        job = job_for(table, request, say)
        if model:
            job.model = model
        else:
            job.fit()
        self._job, self.model_ = job, job.model

    def _frame(self, X: Any, *, reset: bool) -> pd.DataFrame:
        frame = _as_frame(X)
        validate_data(self, X, reset=reset, skip_check_array=True)
        return frame if reset else frame.set_axis(self.donors_.columns, axis=1)

    def _kept(self) -> list[int]:
        key = self._request(connected=False).given.id_column
        names = list(map(name_of, self.donors_.columns))
        left_out = set() if key is None else set(map(str.casefold, key_names(key, BOBS, names)))
        return [index for index, name in enumerate(names) if name.casefold() not in left_out]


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
