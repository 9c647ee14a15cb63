"""The linear predictor of a variance or correlation function, as the engine takes it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.design.fixed.columns import Column
from mmmc_rs.design.fixed.scaling import Scaling, learn_scaling
from mmmc_rs.design.naming import Parameter, names_of
from mmmc_rs.design.parameters import Parameters, normal_in_words
from mmmc_rs.engine.spec import Linear, Sparse
from mmmc_rs.errors import ModelError
from mmmc_rs.priors import Normal
from mmmc_rs.util.arrays import Floats, Integers, Mask, owners, starts_of
from mmmc_rs.util.wording import first_few


@dataclass(frozen=True)
class Coordinates:
    """How the engine's coordinates x give the user's coefficients: `to_user` @ x.

    If `positive`, they are `to_user` @ exp(x).
    """

    to_user: Floats
    start: Floats
    positive: bool = False


@dataclass(frozen=True)
class Wide:
    """A default prior: `picks` @ coefficients is normal, with these `means` and `sds`."""

    picks: Floats
    means: Floats
    sds: Floats


def linear_spec(
    coefficients: list[Parameter],
    basis: Floats,
    coordinates: Coordinates,
    wide: Wide | None,
    parameters: Parameters,
) -> Linear:
    """Declare the coefficients of `basis`. Without `wide`, the default prior is flat."""
    parameters.declare(coefficients)
    names = names_of(coefficients)
    count, to_user = len(names), coordinates.to_user
    picks, means = np.zeros((count, count)), np.zeros(count)
    for j, name in enumerate(names):
        own, words = parameters.claim(name), "flat"
        if isinstance(own, Normal):
            picks[j, j], means[j] = 1 / own.sd, own.mean / own.sd
            words = normal_in_words(own.mean, own.sd)
        elif own is not None:
            raise ModelError(f"{name} takes a priors.Normal(mean, sd), not {own!r}.")
        elif wide is not None and not parameters.diffuse:
            picks[j], means[j] = wide.picks[j] / wide.sds[j], wide.means[j] / wide.sds[j]
            words = normal_in_words(means[j] / picks[j, j], 1 / picks[j, j])
            words += ", at the predictors' means" if np.count_nonzero(picks[j]) > 1 else ""
        parameters.priors[name] = words
    proper = picks.any(axis=1)
    return {
        "count": count,
        "positive": coordinates.positive,
        "start": coordinates.start,
        "basis": sparse_rows(basis @ to_user),
        "report": sparse_rows(to_user),
        "prior": sparse_rows(picks[proper] @ to_user),
        "prior_mean": means[proper],
    }


def standardise(basis: Floats, names: list[str], classes: Integers) -> Scaling:
    """Centres and scales over the rows `basis[classes]`. Indicators are left sparse."""
    plain = indicators(basis)
    rows = basis if plain.all() else basis[classes]
    scaling = learn_scaling([Column(n, rows[:, j], n) for j, n in enumerate(names)], len(rows))
    if aliased := [name for name in names if name not in scaling.names]:
        raise ModelError(
            f"{first_few(aliased)} cannot be estimated: its column is zero, or a combination of "
            "those before it. Remove it from the formula."
        )
    return replace(
        scaling,
        centres=np.where(plain, 0, scaling.centres),
        scales=np.where(plain, 1, scaling.scales),
    )


def indicators(basis: Floats) -> Mask:
    """Which columns hold only zeros and ones."""
    return np.asarray(((basis == 0) | (basis == 1)).all(axis=0))


def distinct_rows(columns: Iterable[Any], rows: int) -> tuple[Integers, Integers]:
    """Each row's class, where equal rows share one, and the first row of each class."""
    classes = np.zeros(rows, np.int64)
    for column in columns:
        codes, found = pd.factorize(column)
        classes = pd.factorize(classes * len(found) + codes)[0]
    firsts = np.zeros(classes.max(initial=-1) + 1, np.int64)
    firsts[classes[::-1]] = np.arange(rows)[::-1]
    return classes, firsts


def positive_direction(basis: Floats) -> Floats | None:
    """Coefficients that make every row positive, the least of them 1; None if there are none."""
    guesses = [np.linalg.lstsq(basis, np.ones(len(basis)), rcond=None)[0]]
    guesses += [sign * unit for unit in np.eye(basis.shape[1]) for sign in (1, -1)]
    for guess in guesses:
        values = basis @ guess
        if values.min() > 1e-12 * values.max() > 0:
            return np.asarray(guess / values.min())
    from scipy.optimize import linprog

    found = linprog(basis.mean(axis=0), -basis, -np.ones(len(basis)), bounds=(None, None))
    return np.asarray(found.x) if found.success else None


def sparse_rows(dense: Floats) -> Sparse:
    """A matrix as the engine's sparse rows."""
    # A product with an inverse leaves rounding errors where it should leave zeros.
    kept = np.abs(dense) > 1e-14 * np.abs(dense).max(axis=0, initial=0)
    counts, columns = kept.sum(axis=1), np.nonzero(kept)[1]
    return {
        "starts": starts_of(counts).astype(np.uint32),
        "columns": columns.astype(np.uint32),
        "values": dense[owners(counts), columns],
    }


def sparse_matrix(entries: Sparse, columns: int) -> Any:
    """One of the engine's sparse matrices."""
    from scipy import sparse

    parts = entries["values"], entries["columns"], entries["starts"]
    return sparse.csr_array(parts, shape=(len(entries["starts"]) - 1, columns))


def linear_predictor(linear: Linear, coefficients: Floats) -> Floats:
    """Classes × draws, from the coefficients that users see × draws."""
    report, basis = (sparse_matrix(m, linear["count"]) for m in (linear["report"], linear["basis"]))
    return np.asarray(basis @ np.linalg.solve(report.toarray(), coefficients))
