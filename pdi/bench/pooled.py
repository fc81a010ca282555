"""Baselines with no privacy: scikit-learn's imputers on pooled.csv, from file to file."""

import warnings

import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer

from pdi.bench.bench import ID


def knn() -> None:
    """Write knn.csv."""
    table = pd.read_csv("pooled.csv")
    pd.DataFrame(KNNImputer().fit_transform(table), columns=table.columns).to_csv("knn.csv")


def boosting() -> None:
    """Write boosting.csv. The imputer takes only numbers, so categories are numbered."""
    table = pd.read_csv("pooled.csv", index_col=ID)
    for name in table.select_dtypes(exclude="number"):
        table[name] = table[name].astype("category").cat.codes.mask(table[name].isna())
    warnings.simplefilter("ignore", ConvergenceWarning)  # three rounds are all that it gets
    model = HistGradientBoostingRegressor(random_state=0)
    imputer = IterativeImputer(model, max_iter=3, skip_complete=True).set_output(transform="pandas")
    imputer.fit_transform(table).round(3).to_csv("boosting.csv")
