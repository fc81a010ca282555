"""The minimum of neighbours, for sums of products."""

import numpy as np

from pdi.arrays import Floats, Mask


def well_supported(terms: Floats, min_neighbours: int) -> Mask:
    """Return the rows of a (terms, rows) matrix that may enter its sums of products.

    A row's leverage is the sum of the squared weights in the fitted value that leans on it most,
    which is 1/K for a mean of K rows. Rows above that are left out until none remains, so that no
    combination of the sums singles out fewer than K rows. If any are left out, at least K are,
    since their own sum may follow from a total that is known.
    """
    kept = np.ones(terms.shape[1], bool)
    while min_neighbours > 1 and kept.any() and len(terms):
        some = terms * kept
        inverse = np.linalg.pinv(some @ some.T, rcond=1e-12, hermitian=True)
        exposed = (inverse @ some * some).sum(axis=0) > 1 / min_neighbours + 1e-9
        if not exposed.any():
            break
        kept &= ~exposed
        kept[np.flatnonzero(kept)[: max(min_neighbours - np.count_nonzero(~kept), 0)]] = False
    return kept
