"""The covariance V that a model gives its rows, as a product with a few random vectors.

V is a sum of parts ZKZ' ⊗ Σ, one for each term and one for Gaussian residuals. Every step takes
complex parameters, so that a small imaginary step gives an exact derivative.
"""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mmmc_rs.design.covariance.functions import INVERSE_LINKS, Function
from mmmc_rs.design.covariance.linear import sparse_matrix
from mmmc_rs.design.naming import covariances_of, names_of, variances_of
from mmmc_rs.design.random.terms import TermDesign
from mmmc_rs.design.random.units import RESIDUAL
from mmmc_rs.engine.spec import Blocks, KnownPrecision, Linear, Markov
from mmmc_rs.model.problem import Problem
from mmmc_rs.util.arrays import Floats, starts_of

Values = Mapping[str, Any]


@dataclass(frozen=True)
class Matrix:
    """Σ, with each parameter's place in it.

    `gram` has the mean products of the columns that it multiplies, over the response's variance.
    """

    places: dict[str, tuple[int, int]]
    gram: Floats

    def at(self, values: Values) -> Any:
        """A variance function stands in for a matrix without parameters."""
        entries = np.array([values[name] for name in self.places])
        matrix = np.eye(len(self.gram), dtype=entries.dtype)
        for (a, b), value in zip(self.places.values(), entries, strict=True):
            matrix[a, b] = matrix[b, a] = value
        return matrix

    def ordinary(self, rng: np.random.Generator) -> dict[str, float]:
        """Random values at which each direction adds about as much as the response varies."""
        size = len(self.gram)
        gram = self.gram if len(self.places) > size else np.diag(np.diag(self.gram))
        sds, squares, vectors = _axes(gram)
        root = vectors / np.sqrt(np.where(squares > 0, squares, 1)) / sds[:, None]
        noise = rng.normal(size=(size, 4 * size))
        matrix = root @ (np.eye(size) + noise @ noise.T / (4 * size)) @ root.T / 2
        return {name: matrix[place] for name, place in self.places.items()}

    def least(self, values: Values) -> float:
        """The least variance that any direction adds to a row; negative if Σ is no covariance."""
        sds, squares, vectors = _axes(self.gram)
        root = (sds[:, None] * vectors * np.sqrt(squares))[:, squares > 0]
        return float(np.linalg.eigvalsh(root.T @ self.at(values) @ root).min())


def _axes(gram: Floats) -> tuple[Floats, Floats, Floats]:
    """The columns' sizes, and their principal axes' squares and directions; 0 if one is aliased."""
    sds = np.sqrt(np.diag(gram))
    squares, vectors = np.linalg.eigh(gram / np.outer(sds, sds))
    return sds, np.where(squares > 1e-12, squares, 0), vectors


class Curve:
    """A variance or correlation function, over the classes of its units or pairs."""

    def __init__(self, function: Function, linear: Linear) -> None:
        self.names, self.link, self._linear = function.parameters, function.link, linear
        self._report = sparse_matrix(linear["report"], linear["count"]).toarray()
        self._basis = sparse_matrix(linear["basis"], linear["count"])
        self._inverse = np.linalg.inv(self._report)

    def at(self, values: Values) -> Any:
        """Each class's variance or correlation."""
        coordinates = self._inverse @ np.array([values[name] for name in self.names])
        return INVERSE_LINKS[self.link](self._basis @ coordinates)

    def ordinary(self, rng: np.random.Generator) -> dict[str, float]:
        """Random values near those at which the engine starts."""
        start, positive = self._linear["start"], self._linear["positive"]
        shift = rng.uniform(0.2, 0.4, len(start)) / np.sqrt(len(start))
        while True:
            found = self._report @ (np.exp(start + shift) if positive else start + shift)
            values, shift = dict(zip(self.names, found, strict=True)), shift / 2
            if self.link != "identity" or self.at(values).min() > 0:
                return values


class Part:
    """One term's share of V, or the residuals', times the `probes`.

    Attributes:
        matrix: Σ, or the Ω of a quadratic level-1 variance.
        variance, correlation: The functions that make up K.
        names: All its parameters.
    """

    def __init__(
        self, problem: Problem, term: TermDesign, among: Any, probes: Floats, sds: Floats
    ) -> None:
        encoder, width = problem.info.encoder, len(term.effects)
        self._z, self._among = _sparse_z(term), among or {}
        self._pulls = (self._z.T @ probes).reshape(len(term.units), width, -1)
        if self._among.get("name") == "fixed":
            self._pulls = _spatial(among, self._pulls)
        values = np.ones((1, 1)) if term.values is None else term.values
        variances = variances_of(term.name, term.effects)
        names = names_of(variances + covariances_of(variances))
        self.variance = self.correlation = self._covariates = None
        if (function := encoder.variance_functions.get(term.name)) and function.link == "quadratic":
            self._covariates = values = among["covariates"].reshape(-1, width := among["width"])
            names = function.parameters
        elif function:
            self.variance = Curve(function, among["linear"])
        if function := encoder.correlation_functions.get(term.name):
            links = among.get("correlation") or among
            self.correlation = Curve(function, links["linear"])
            self._correlate = _series(links) if links["name"] == "markov" else _blocks(links)
        places = [*zip(range(width), range(width), strict=True)]
        places += itertools.combinations(range(width), 2)
        own = {n: at for n, at in zip(names, places, strict=False) if n in problem.info.names}
        values = values / np.repeat(sds, width // len(sds))
        self.matrix = Matrix(own, values.T @ values / len(values))
        self.curves = [curve for curve in (self.variance, self.correlation) if curve]
        self.names = [*own, *(name for curve in self.curves for name in curve.names)]

    def product(self, values: Values) -> Any:
        """Rows × probes."""
        matrix, pulls, scales = self.matrix.at(values), self._pulls, np.ones((1, 1, 1))
        if self._covariates is not None:
            variances = ((self._covariates @ matrix) * self._covariates).sum(axis=1)
            matrix, scales = np.ones((1, 1)), variances[self._among["classes"], None, None]
        elif self.variance:
            scales = self.variance.at(values)[self._among["classes"], None, None]
        if self.correlation:
            scales = np.sqrt(scales)
            flat = (scales * pulls).reshape(len(pulls), -1)
            pulls = self._correlate(self.correlation.at(values), flat).reshape(pulls.shape)
        effects = np.einsum("ab,ubp->uap", matrix, scales * pulls)
        return self._z @ effects.reshape(self._z.shape[1], -1)


def parts(problem: Problem, probes: Floats, sds: Floats) -> list[Part]:
    """The parts of V. `probes` has a row for each response of each row; `sds` are theirs."""
    family, rows = problem.info.family, len(problem.design.table)
    terms = family.stack(problem.design).terms
    specs = [term["covariance"] for term in problem.spec["terms"]]
    if residual := problem.spec["family"].get("covariance"):
        effects = family.predictors() or ["Intercept"]
        each, values = np.arange(rows), np.tile(np.eye(len(effects)), (rows, 1))
        units: Any = each
        members = np.repeat(each, len(effects))
        terms = [
            *terms,
            TermDesign(RESIDUAL, effects, units, units[:0], None, members, values, np.ones(0)),
        ]
        specs.append(residual)
    return [
        Part(problem, t, spec["among"], probes, sds) for t, spec in zip(terms, specs, strict=True)
    ]


def _sparse_z(term: TermDesign) -> Any:
    """Rows × (unit, effect)."""
    from scipy import sparse

    width, entries = len(term.effects), len(term.members)
    starts = np.arange(entries + 1) if term.starts is None else term.starts.astype(np.int64)
    columns = term.members.astype(np.int64)[:, None] * width + np.arange(width)
    values = np.ones(entries) if term.values is None else term.values.ravel()
    shape = len(starts) - 1, len(term.units) * width
    return sparse.csr_array((values, columns.ravel(), starts * width), shape=shape)


def _spatial(among: KnownPrecision, pulls: Floats) -> Floats:
    """The product with BP⁻¹B', the covariance of intrinsic CAR effects."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    size, basis = len(pulls), sparse_matrix(among["basis"], len(pulls))
    below = sparse.csc_matrix((among["below"], (among["rows"], among["columns"])), (size, size))
    factor = splu((below + below.T + sparse.diags(among["diagonal"])).tocsc())
    return np.asarray(basis @ factor.solve(basis.T @ pulls.reshape(size, -1))).reshape(pulls.shape)


def _series(among: Markov) -> Callable[[Any, Any], Any]:
    """The product with a Markov correlation: what reaches each unit from before, and from after."""
    from scipy.linalg import solve_banded

    def product(correlations: Any, pulls: Any) -> Any:
        if not (correlations.real <= 1).all():
            return np.full(pulls.shape, np.nan)
        total = pulls.astype(np.result_type(pulls, correlations))
        ends = among["earlier"], among["later"]
        for step in (1, -1):
            first, second, classes = (part[::step] for part in (*ends[::step], among["classes"]))
            own = correlations[classes]
            carried = np.append(-own[1:] * (first[1:] == second[:-1]), 0)
            bands, right = np.array([np.ones(len(own)), carried]), own[:, None] * pulls[first]
            total[second] += solve_banded((1, 0), bands, right, check_finite=False)
        return total

    return product


def _blocks(among: Blocks) -> Callable[[Any, Any], Any]:
    """The product with a correlation that lists every pair of each block."""
    from scipy import sparse

    sizes, repeats = among["sizes"].astype(np.intp), among["repeats"].astype(np.intp)
    members = np.split(among["members"], starts_of(sizes * repeats)[1:-1])
    classes = np.split(among["classes"], starts_of(sizes * (sizes - 1) // 2)[1:-1])
    pairs = [
        [
            *(units.reshape(-1, size)[:, end].ravel() for end in np.tril_indices(size, -1)),
            np.tile(own, count),
        ]
        for size, count, units, own in zip(sizes, repeats, members, classes, strict=True)
    ]
    first, second, own = np.concatenate(pairs, axis=1)

    def product(correlations: Any, pulls: Any) -> Any:
        # The last class is that of the pairs that are uncorrelated.
        values = np.append(correlations, 0)[own]
        below = sparse.coo_array((values, (first, second)), shape=(len(pulls), len(pulls)))
        return pulls + below @ pulls + below.T @ pulls

    return product
