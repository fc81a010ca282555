"""The peer in the clear: scikit-learn's KNNImputer on the pooled table, from file to file."""

import pandas as pd
from sklearn.impute import KNNImputer


def impute() -> None:
    table = pd.read_csv("pooled.csv")
    pd.DataFrame(KNNImputer().fit_transform(table), columns=table.columns).to_csv("knn.csv")
