"""Finds terms that predict a discrete response perfectly."""

import numpy as np

from mmmc_rs.design.covariance.linear import distinct_rows
from mmmc_rs.design.fixed.columns import Column
from mmmc_rs.design.random.terms import TermDesign
from mmmc_rs.util.arrays import Floats, Integers, Mask
from mmmc_rs.util.wording import first_few

_GLANCE = 500
_MAX_JOINT_CELLS = 5_000_000
_NEWTON_STEPS = 40


def separation_warnings(columns: list[Column], high: Mask, low: Mask) -> list[str]:
    """Warn of terms that split the rows which pull η up (`high`) from those which pull it down."""
    by_term: dict[str, list[Floats]] = {}
    for column in columns:
        if column.values is not None:
            by_term.setdefault(column.term, []).append(column.values)
    everything = [values for term in by_term.values() for values in term]
    ups, downs = np.flatnonzero(high), np.flatnonzero(low)
    # A few rows that overlap already rule separation out.
    few = [rows[:: 1 + len(rows) // _GLANCE] for rows in (ups, downs)]
    culprits = [
        term
        for term, values in by_term.items()
        if _gaps(values, *few) and any(_gaps(values, ups, downs))
    ]
    for term in by_term:
        factors = set(term.split(":"))
        if not any(factors >= set(culprit.split(":")) for culprit in culprits):
            own = [c.values for c in columns if c.values is None or factors >= {*c.term.split(":")}]
            culprits += [term] * _one_sided_cell(own, high, low)
    if (
        not culprits
        and len(everything) > 1
        and len(everything) * len(high) <= _MAX_JOINT_CELLS
        and not (high & low).any()
        and _split_by_a_plane(everything, *few)
        and _split_by_a_plane(everything, ups, downs)
    ):
        culprits = [f"A combination of {first_few(list(by_term))}"]
    return [
        f"{term} separates the response: over part of its range, every outcome is the same. Only "
        "a prior can keep its coefficients finite. Merge sparse levels, or choose one for them."
        for term in culprits
    ]


def _gaps(columns: list[Floats], ups: Integers, downs: Integers) -> list[bool]:
    """For each column in which the two sets of rows do not overlap, whether it varies."""
    pairs = [(values[ups], values[downs]) for values in columns]
    # The sum of a factor's indicators marks its reference level.
    pairs.append((np.sum([a for a, _ in pairs], axis=0), np.sum([b for _, b in pairs], axis=0)))
    return [
        a.max() > b.min() or a.min() < b.max()
        for a, b in pairs
        if a.min() >= b.max() or a.max() <= b.min()
    ]


def _one_sided_cell(columns: list[Floats | None], high: Mask, low: Mask) -> bool:
    """Whether the columns give each of their cells its own mean, and one cell has one outcome."""
    weights = np.random.default_rng(0).normal(size=len(columns))
    for rows in (slice(len(columns) + _GLANCE), slice(None)):
        keys = sum(w * c[rows] for w, c in zip(weights, columns, strict=True) if c is not None)
        cells, firsts = distinct_rows([keys], len(high[rows]))
        if len(firsts) > len(columns):
            return False
    if ((np.bincount(cells, high) > 0) == (np.bincount(cells, low) > 0)).all():
        return False
    basis = [np.ones(len(firsts)) if c is None else c[firsts] for c in columns]
    return bool(np.linalg.matrix_rank(np.array(basis)) == len(firsts))


def _split_by_a_plane(columns: list[Floats], ups: Integers, downs: Integers) -> bool:
    """Whether logistic regression, by Newton's method, comes to classify every row correctly."""
    rows = np.concatenate([ups, downs])
    x = np.column_stack([values[rows] for values in columns])
    x -= x.mean(axis=0)
    sds = x.std(axis=0)
    x = np.column_stack([np.ones(len(rows)), x[:, sds > 0] / sds[sds > 0]])
    x[len(ups) :] *= -1
    margins = np.zeros(len(rows))
    for _ in range(_NEWTON_STEPS):
        wrong = (1 - np.tanh(margins / 2)) / 2
        score = wrong @ x
        curvature = (x.T * (wrong * (1 - wrong))) @ x + 1e-8 * np.eye(len(score))
        step = np.linalg.solve(curvature, score)
        margins += x @ step
        if margins.min() > 0 or score @ step < 1e-3:
            break
    return bool(margins.min() > 0)


def unit_separation_warnings(terms: list[TermDesign], high: Mask, low: Mask) -> list[str]:
    """Warn of classifications in which no unit, however many rows it has, has both outcomes."""
    warnings = []
    for term in terms:
        if term.starts is None and len(term.units) < len(high):
            ups = np.zeros(len(term.units), bool)
            ups[term.members[high]] = True
            if not ups[term.members[low]].any():
                warnings.append(
                    f"{term.name} separates the response: within each unit, every outcome is the "
                    f"same. Only a prior can keep var({term.name}) finite. Use one row a unit."
                )
    return warnings
