"""Decides from two models' rows whether one is a special case of the other.

The means nest if the larger model's columns span the smaller's. The covariances nest if the larger
can reproduce the smaller's at random values of its parameters, which least squares finds out.
"""

import enum
from collections.abc import Container
from dataclasses import replace
from typing import Any

import numpy as np

from mmmc_rs.analysis.compare.covariances import Part, Values, parts
from mmmc_rs.analysis.compare.outcomes import category_counts
from mmmc_rs.design.checks.estimable import scaling_within
from mmmc_rs.design.fixed.columns import Column
from mmmc_rs.design.fixed.scaling import moments
from mmmc_rs.model.problem import ModelInfo, Problem
from mmmc_rs.util.arrays import Floats, Mask

# As shares of the size of V: the misfit that rounding can explain, and a variance that is zero.
_MISFIT = 1e-7
_ZERO = 1e-8
_IMAGINARY = 1e-100


class Nesting(enum.IntEnum):
    """Where the smaller model lies in the larger. Of several verdicts, the greatest holds."""

    INSIDE = 0
    ON_BOUNDARY = 1
    UNKNOWN = 2
    OUTSIDE = 3


def nesting(small: Problem, large: Problem) -> Nesting:
    """For two models that `check_same_outcomes` accepts."""
    verdict, sign = family_nesting(small.info, large.info), _direction(small, large)
    if verdict is Nesting.OUTSIDE or not sign:
        return Nesting.OUTSIDE
    informative = small.response.informative()
    if not all(_spans(small, large, sign, rows) for rows in informative.T):
        return Nesting.OUTSIDE
    return max(verdict, _covariance_nesting(small, large, informative))


def family_nesting(small: ModelInfo, large: ModelInfo) -> Nesting:
    """A Poisson model is a negative binomial one without overdispersion."""
    if not small.family.is_like(large.family):
        return Nesting.OUTSIDE
    inner, outer = (
        own.known.get(own.family.dispersion) if own.family.dispersion else 0.0
        for own in (small, large)
    )
    if outer is not None and inner != outer:
        return Nesting.OUTSIDE
    return Nesting.ON_BOUNDARY if outer is None and inner == 0 else Nesting.INSIDE


def same_restriction(one: Problem, other: Problem) -> bool:
    """Whether REML gives two fixed parts one likelihood: they span the same, on the same scale."""
    volumes = []
    for own, rival in ((one, other), (other, one)):
        if not all(_spans(own, rival, 1, rows) for rows in own.response.informative().T):
            return False
        scaling = own.info.encoder.scaling
        means, covariance = moments(own.design.fixed, rows := own.info.rows)
        means = (means - scaling.centres) / scaling.scales
        gram = covariance * (1 - 1 / rows) / np.outer(scaling.scales, scaling.scales) + np.outer(
            means, means
        )
        volumes.append(np.linalg.slogdet(gram)[1] / 2 + np.log(scaling.scales).sum())
    whole = not (one.info.uninformed or other.info.uninformed)
    return whole and bool(np.ptp(volumes) < 1e-6)


def _direction(small: Problem, large: Problem) -> int:
    """1 if categories have one order; −1 if reversing it only negates η; or else 0."""
    one, other = category_counts(small), category_counts(large)
    if one is None:
        return 1
    one, other = one[:, one.any(axis=0)], other[:, other.any(axis=0)]
    if np.array_equal(one, other):
        return 1
    return -int(small.info.family.symmetric and np.array_equal(one, other[:, ::-1]))


def _spans(small: Problem, large: Problem, sign: int, rows: Mask) -> bool:
    """Whether the larger model's columns give the smaller's, and the difference of the offsets."""
    wanted = list(small.design.fixed)
    inner, outer = (0.0 if p.design.offset is None else p.design.offset for p in (small, large))
    if grid := 1e-11 * max(np.abs(inner).max(), np.abs(outer).max()):
        wanted.append(Column("", grid * np.round((sign * inner - outer) / grid), ""))
    columns = [*large.design.fixed, *(replace(column, name="") for column in wanted)]
    return not wanted or "" not in scaling_within(columns, rows).names


def _covariance_nesting(small: Problem, large: Problem, informative: Mask) -> Nesting:
    from scipy import sparse

    rng, (rows, width) = np.random.default_rng(0), informative.shape
    # Far more equations than parameters, summed at random into few enough to solve quickly.
    wanted = 500 + 10 * (len(large.info.names) - len(large.design.fixed))
    count = max(2, min(16, 100_000 // rows), wanted // rows)
    probes = rng.normal(size=(rows, width, count)) * informative[..., None]
    sds = np.atleast_1d(small.response.spread)
    if width > 1:
        sds = np.nanstd(small.response.arrays["response"], axis=0)
    weights = (rng.choice([-1, 1], probes.shape) * (informative / sds)[..., None]).ravel()
    sums, probes = rng.integers(wanted, size=probes.size), probes / sds[:, None]

    def product(problem: Problem, order: Any) -> _Product:
        places = np.arange(probes.size).reshape(probes.shape)[:, order].ravel()
        entries = weights[places], sums[places], np.arange(probes.size + 1)
        sketch = sparse.csc_array(entries, shape=(wanted, probes.size))
        return _Product(
            problem, parts(problem, probes[:, order].reshape(-1, count), sds[order]), sketch
        )

    inner, outer = product(small, slice(None)), product(large, _response_order(small, large))
    point = inner.ordinary(rng)
    target, starts = inner.at(point), [outer.guess(point, outer.ordinary(rng))]
    starts += [outer.ordinary(rng) for _ in range(3 * any(part.curves for part in outer.parts))]
    for start in starts:
        found = outer.solve(target, start)
        if found is not None and outer.room(found) < -_MISFIT:
            # Parameters that stand in for each other have other solutions, which may be valid.
            found = outer.solve(target, start, held=point)
        if found is not None and (room := outer.room(found)) > -_MISFIT:
            return Nesting.INSIDE if room > _ZERO else Nesting.ON_BOUNDARY
    return Nesting.OUTSIDE


def _response_order(small: Problem, large: Problem) -> list[int]:
    """Where each of the larger model's responses is among the smaller's."""
    one, other = (np.atleast_2d(p.response.arrays["response"].T) for p in (small, large))
    same = [[np.array_equal(a, b, equal_nan=True) for a in one] for b in other]
    return [int(np.argmax(own)) for own in same]


def _whitening(slopes: Floats) -> Floats:
    """Axes along which the slopes are orthonormal, as far as they have any size."""
    lengths = np.linalg.norm(slopes, axis=0)
    lengths[lengths == 0] = 1
    _, sizes, directions = np.linalg.svd(slopes / lengths, full_matrices=False)
    return np.asarray(directions.T / np.where(sizes > 1e-11, sizes, 1) / lengths[:, None])


class _Product:
    """Random sums of the entries of V times the probes, as a function of a model's parameters."""

    def __init__(self, problem: Problem, own: list[Part], sketch: Any) -> None:
        self.parts, self._sketch, self._known = own, sketch, problem.info.known
        self._free = [(p, name) for p in own for name in p.names if name not in self._known]

    def ordinary(self, rng: np.random.Generator) -> dict[str, float]:
        """Values with nothing special about them."""
        values: dict[str, float] = {}
        for part in self.parts:
            values |= part.matrix.ordinary(rng)
            for curve in part.curves:
                values |= curve.ordinary(rng)
        return values | self._known

    def guess(self, shared: Values, others: Values) -> dict[str, float]:
        """A start from names: what is not `shared` is zero, or as near as its link allows."""
        values = {name: shared.get(name, 0.0) for name in others}
        for part in self.parts:
            for curve in part.curves:
                if curve.link != "atanh" and not shared.keys() & curve.names:
                    far = 1e6 if curve is part.correlation else 1
                    values |= {name: far * others[name] for name in curve.names}
        return values | self._known

    def at(self, values: Values, chosen: list[Part] | None = None) -> Any:
        """Of all the parts, or of those `chosen`."""
        with np.errstate(all="ignore"):
            products = (
                self._sketch @ part.product(values).ravel() for part in chosen or self.parts
            )
            return sum(products, np.zeros(self._sketch.shape[0]))

    def solve(self, target: Floats, start: Values, held: Container[str] = ()) -> Values | None:
        """Values that give `target`, if there are any near `start`, with those `held` unmoved."""
        free = [(part, name) for part, name in self._free if name not in held]
        allowed = _MISFIT * np.linalg.norm(target)
        # In units of the first gap, a whole Newton step fits in the first trust region.
        size = np.linalg.norm(self.at(start) - target)
        if size <= 1e-7 * allowed or not np.isfinite(size) or not free:
            return start if size <= allowed else None
        from scipy import optimize

        origin, axes = np.array([start[name] for _, name in free]), np.eye(len(free))

        def named(x: Floats) -> dict[str, Any]:
            return {**start, **{n: v for (_, n), v in zip(free, origin + axes @ x, strict=True)}}

        def gaps(x: Floats) -> Any:
            return (self.at(named(x)) - target) / size

        def slopes(x: Floats) -> Floats:
            values = named(x)
            moved = [self.at(values | {n: values[n] + _IMAGINARY * 1j}, [p]) for p, n in free]
            return np.nan_to_num(np.imag(moved).T / _IMAGINARY / size) @ axes

        x = np.zeros(len(free))
        axes = _whitening(slopes(x))
        with np.errstate(all="ignore"):
            found = optimize.least_squares(
                gaps, x, slopes, x_scale="jac", ftol=1e-4, xtol=1e-15, gtol=None, max_nfev=150
            )
        return named(found.x) if size * np.linalg.norm(found.fun) <= allowed else None

    def room(self, values: Values) -> float:
        """How far the values are inside their range, as a share; negative if they are outside."""
        found = [1.0]
        for part in dict.fromkeys(part for part, _ in self._free):
            if part.matrix.places.keys() - self._known.keys():
                found.append(part.matrix.least(values))
            if part.variance:
                variances = part.variance.at(values) * part.matrix.least(values)
                found.append(
                    variances.min() if part.variance.link == "identity" else variances.max()
                )
            if part.correlation and part.correlation.link != "atanh":
                found.append(part.correlation.at(values).max())
        return min(found)
