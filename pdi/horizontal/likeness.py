"""How alike two rows of one subject are, in what the other columns leave unexplained of each."""

import msgspec
import numpy as np

from pdi.arrays import Floats, Rows
from pdi.horizontal.model import Model
from pdi.privacy import encoding
from pdi.tables.table import Table


def terms(model: Model, table: Table, subjects: Rows) -> Floats:
    """Return one row for each subject who has several, from the first and the middle of those. It
    has, for each column, the product of their residuals, and then their mean square."""
    order = np.argsort(subjects, kind="stable")
    order = order[~table.unkeyed[order]]
    _, starts, counts = np.unique(subjects[order], return_index=True, return_counts=True)
    rows = order[np.concatenate((starts, starts + counts // 2))[np.tile(counts > 1, 2)]]
    points, normal = encoding.points(table.columns, model.summaries)[rows], model.normal
    leading, spreads = [own[0] for own in model.places.values()], np.diag(normal.precision) ** -0.5
    residuals = (normal.completed(points) - normal.mean) @ normal.precision * spreads
    first, second = np.split(np.where(np.isnan(points), np.nan, residuals)[:, leading], 2)
    return np.asarray(np.nan_to_num(np.hstack((first * second, (first**2 + second**2) / 2))))


def added(model: Model, sums: Floats, doubt: float) -> Model:
    """Give each column its likeness, from the sums of those terms. A sum that is no larger than
    the `doubt` says little, and leaves it near a half."""
    products, squares = np.split(sums, 2)
    ratios = ((products + doubt / 2) / (squares.clip(0) + doubt)).clip(0, 1).round(2).tolist()
    columns = {
        name: msgspec.structs.replace(column, likeness=ratio)
        for (name, column), ratio in zip(model.columns.items(), ratios, strict=True)
    }
    return msgspec.structs.replace(model, columns=columns)
