"""What can go wrong with the covariates z behind a variance z'Ωz, at any level."""

import itertools
from collections.abc import Sequence

import numpy as np

from mmmc_rs.util.arrays import Floats


def far_from_zero(name: str, effects: Sequence[str], products: Floats, sds: float) -> list[str]:
    """Warn of means over `sds` from zero, given the cross-products of z, which begins with 1."""
    warnings = []
    for k, effect in enumerate(effects[1:], 1):
        mean, square = products[0, k] / products[0, 0], products[k, k] / products[0, 0]
        if mean**2 > sds**2 * (square - mean**2):
            warnings.append(
                f"{effect} lies far from zero, near {mean:.4g}, and var({name}) is the variance "
                "where it is zero. That distorts the priors and hampers fitting. Centre it there, "
                f"as in center({effect})."
            )
    return warnings


def lacks_rank(z: Floats, correlated: bool, free: Sequence[bool] | None = None) -> bool:
    """Whether z'Ωz, for these rows of order one, leaves some `free` entry of Ω undetermined."""
    pairs = itertools.combinations(z.T, 2) if correlated else ()
    products = np.array([*z.T**2, *(a * b for a, b in pairs)])
    products = products if free is None else products[list(free)]
    count = len(products)
    return count > 0 and bool(np.linalg.matrix_rank(products @ products.T, hermitian=True) < count)
