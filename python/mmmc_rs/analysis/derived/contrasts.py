"""Wald tests of linear contrasts."""

import numbers
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from mmmc_rs.design.naming import place_of
from mmmc_rs.errors import ModelError
from mmmc_rs.util.arrays import Floats
from mmmc_rs.util.wording import first_few, suggest


def chi_squared_tail(statistic: float, df: int) -> float:
    """P(χ² ≥ statistic). With no degrees of freedom, χ² is zero."""
    from scipy.special import chdtrc

    return float(chdtrc(df, statistic)) if df else float(statistic <= 0)


def wald_test(
    estimates: Floats,
    covariance: pd.DataFrame,
    contrasts: Sequence[str | Mapping[str, float]],
    value: float | Sequence[float],
) -> "pd.Series[float]":
    """Test Cθ = value, where each contrast gives a row of C."""
    if not contrasts:
        raise ModelError("wald() needs a contrast: a parameter's name, or a dict of weights.")
    weights = np.array([_weights(contrast, list(covariance.index)) for contrast in contrasts])
    null = np.asarray(value)
    if null.dtype.kind not in "iuf" or null.shape not in ((), (len(contrasts),)):
        raise ModelError("value= takes one number, or one for each contrast.")
    used = weights.any(axis=0)
    weights, matrix = weights[:, used], covariance.to_numpy()[np.ix_(used, used)]
    if lacking := list(covariance.index.to_numpy()[used & ~(np.diag(covariance) > 0)]):
        raise ModelError(f"There is no standard error for {first_few(lacking)}, so no Wald test.")
    found, spread = weights @ estimates[used], weights @ matrix @ weights.T
    se = np.sqrt(np.diag(spread))
    if not se.all() or np.linalg.eigvalsh(correlation := spread / np.outer(se, se))[0] < 1e-12:
        raise ModelError("One of the contrasts is zero, or follows from the others. Remove it.")
    z = (found - null) / se
    chi2 = float(z @ np.linalg.solve(correlation, z))
    single = {"estimate": found[0], "se": se[0]} if len(z) == 1 else {}
    return pd.Series({**single, "chi2": chi2, "df": len(z), "p": chi_squared_tail(chi2, len(z))})


def _weights(contrast: str | Mapping[str, float], names: list[str]) -> Floats:
    given = {contrast: 1.0} if isinstance(contrast, str) else contrast
    if not isinstance(given, Mapping):
        raise ModelError(
            f"A contrast is a parameter's name or a dict of weights by name, not {contrast!r}."
        )
    row = np.zeros(len(names))
    for wanted, weight in given.items():
        if (place := place_of(wanted, names)) is None:
            raise ModelError(f"There is no parameter {wanted!r}.{suggest(wanted, names)}")
        if not (isinstance(weight, numbers.Real) and np.isfinite(float(weight))):
            raise ModelError(f"The weight of {wanted} must be a number, not {weight!r}.")
        row[place] += float(weight)
    return row
