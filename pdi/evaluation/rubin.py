"""Rubin's rules, which combine a model's fits to several filled tables into one result."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pdi.errors import InputError


def pool(
    fits: Iterable[Any], *, confidence: float = 0.95, df_complete: float | None = None
) -> pd.DataFrame:
    """Combine the fits of one model to each of several draws, by Rubin's rules.

    Parameters
    ----------
    fits
        One per draw: a statsmodels result, a fitted regression of lifelines, any object with
        `params` and `bse`, or a pair of the estimates and their standard errors.
    confidence
        The level of the intervals.
    df_complete
        The degrees of freedom that the model would have if nothing were missing. By default the
        fits' `df_resid`, or infinite if they have none.

    Returns
    -------
    A row per parameter, with the columns `estimate`, `std_error`, `df`, `p_value` (against zero),
    `low`, `high`, and `missing_information`: the share of the information about the parameter that
    the gaps cost. The degrees of freedom are Barnard and Rubin's, as in R's `mice::pool`.

    Examples
    --------
    >>> pool([(1.0, 0.2), (1.2, 0.2), (0.8, 0.2)]).round(2)[["estimate", "std_error"]]
       estimate  std_error
    0       1.0       0.31
    """
    from scipy import special

    fits = list(fits)
    if len(fits) < 2:
        raise InputError(f"pooling needs fits to at least 2 draws, not {len(fits)}")
    if not 0 < confidence < 1:
        raise InputError(f"the confidence must lie between 0 and 1, not {confidence}")
    if df_complete is None:
        df_complete = min(float(getattr(fit, "df_resid", np.inf)) for fit in fits)
    if not df_complete > 0:
        raise InputError(f"the model must have degrees of freedom left, not {df_complete:g}")
    names, estimates, errors = _stacked(fits)
    estimate, between = estimates.mean(axis=0), (1 + 1 / len(fits)) * estimates.var(axis=0, ddof=1)
    total = np.square(errors).mean(axis=0) + between
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.where(between == 0, 0, between / total)
        observed = (1 - 2 / (df_complete + 3)) * df_complete * (1 - share)
        df = 1 / (np.square(share) / (len(fits) - 1) + 1 / observed)
        error = np.sqrt(total)
        p_value = 2 * special.stdtr(df, -np.abs(estimate / error))
    margin = special.stdtrit(df, (1 + confidence) / 2) * error
    columns = {
        "estimate": estimate,
        "std_error": error,
        "df": df,
        "p_value": p_value,
        "low": estimate - margin,
        "high": estimate + margin,
        "missing_information": share + (1 - share) * 2 / (df + 3),
    }
    return pd.DataFrame(columns, index=names)


def _stacked(fits: list[Any]) -> tuple["pd.Index[Any]", Any, Any]:
    """Return the parameters' names, then the estimates and standard errors, (fits, parameters)."""
    try:
        series = [part for fit in fits for part in _estimates_and_errors(fit)]
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(
            "each fit must be a regression of statsmodels or lifelines, have `params` and `bse`, "
            "or be a pair of estimates and standard errors"
        ) from error
    names = series[0].index
    for own in series:
        if differing := list(names.symmetric_difference(own.index, sort=False)):
            raise InputError(
                f"the fits have different parameters, such as {differing[0]!r}; give every draw's "
                "categories the same levels"
            )
    values = np.array(
        [(own if own.index.equals(names) else own[names]).to_numpy() for own in series]
    )
    if (values[1::2] < 0).any():
        raise InputError("a standard error cannot be negative")
    return names, values[::2], values[1::2]


def _estimates_and_errors(fit: Any) -> "list[pd.Series[float]]":
    names = None
    if hasattr(fit, "params"):
        estimates, errors = fit.params, fit.bse
        if isinstance(estimates, np.ndarray) and hasattr(fit, "model"):  # as from statsmodels' Cox
            names = fit.model.data.param_names
    elif hasattr(fit, "params_"):
        estimates, errors = fit.params_, fit.standard_errors_
    else:
        estimates, errors = fit
    return [_series(estimates, names), _series(errors, names)]


def _series(values: Any, names: list[str] | None) -> "pd.Series[float]":
    """A model with several equations, such as a multinomial one, has a column for each."""
    if np.ndim(values) == 2:
        return pd.Series(pd.DataFrame(values, index=names).T.stack(), dtype=float)
    return pd.Series(values, index=names, dtype=float)
