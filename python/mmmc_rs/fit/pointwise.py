"""Evaluates the likelihood of a model's rows at stored draws, through the engine."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mmmc_rs.data.table import Table
from mmmc_rs.engine import Engine, tasks
from mmmc_rs.engine.spec import Term, basis_of
from mmmc_rs.errors import ModelError
from mmmc_rs.fit.mcmc.samples import Samples
from mmmc_rs.machine import require_memory
from mmmc_rs.model.problem import ModelInfo, Problem
from mmmc_rs.util.arrays import Floats, Integers, chunks, starts_of


@dataclass(frozen=True)
class Points:
    """Joint draws, in the user's units.

    Attributes:
        parameters: chain × draw × parameter.
        effects: chain × draw × unit effect.
        stride: They are draws 0, stride, 2 × stride, ... of the run.
    """

    parameters: Floats
    effects: NDArray[np.float32]
    stride: int = 1

    @classmethod
    def kept(cls, samples: Samples) -> "Points":
        """The draws at which `keep` left room for the unit effects."""
        chains, kept, effects = samples.effect_draws.shape
        if not effects:
            return cls(samples.draws, np.zeros((chains, samples.draws.shape[1], 0), np.float32))
        stride = samples.effect_stride
        return cls(samples.draws[:, ::stride][:, :kept], samples.effect_draws, stride)

    @classmethod
    def mean(cls, samples: Samples) -> "Points":
        """The posterior mean, over every draw."""
        # Measuring from the first draw leaves a known value exactly as it is.
        first = samples.draws[:1, :1]
        mean = first + (samples.draws - first).mean(axis=(0, 1), keepdims=True)
        return cls(mean, samples.effect_mean.astype(np.float32)[None, None])

    @property
    def count(self) -> int:
        """The draws of all chains."""
        return math.prod(self.parameters.shape[:2])


@dataclass(frozen=True)
class Likelihood:
    """The likelihood of some observations, given the parameters and the unit effects.

    Attributes:
        info: The model.
        engine: Holds the observations.
        sizes: How many of the engine's rows each observation has.
        threads: How many the engine may use.
    """

    info: ModelInfo
    engine: Engine
    sizes: Integers
    threads: int

    @classmethod
    def of(cls, problem: Problem, threads: int) -> "Likelihood":
        """That of all the rows to which a model was fitted."""
        sizes = problem.info.family.sizes(problem.response)
        return cls(problem.info, Engine(problem.spec), sizes, threads)

    def deviance(self, points: Points) -> Floats:
        """−2 log-likelihood at each draw."""
        if self.info.family.latent:
            raise ModelError(
                "With correlated latent residuals, the deviance is an integral over every row's "
                "residual and has no closed form, so there is no DIC. Use loo() or waic()."
            )
        return self.engine.deviance(self.draws(points), self.threads)

    def pointwise(self, draws: tasks.Draws, tail: int) -> dict[str, Floats]:
        """Each observation's `lppd`, the `variance` of its log density, `elpd_loo` and `pareto_k`.

        The `tail` largest importance ratios are smoothed.
        """
        return self.engine.pointwise(draws, self._starts(), tail, self.threads)

    def matrix(self, points: Points) -> Floats:
        """The log densities, as chain × draw × observation."""
        require_memory(
            8.0 * points.count * len(self.sizes),
            "The log-likelihood of every row at every draw",
            "loo() and waic() do without it.",
        )
        values = self.engine.log_likelihood(self.draws(points), self._starts(), self.threads)
        return np.moveaxis(values.reshape(-1, *points.parameters.shape[:2]), 0, -1)

    def latent_residuals(self, points: Points, observations: Integers) -> Floats:
        """Observations × draws, for a probit model whose latent residuals are correlated."""
        found = self.engine.latent_residuals(self.draws(points), observations.astype(np.uint32))
        return found.reshape(len(observations), points.count)

    def draws(self, points: Points) -> tasks.Draws:
        """The points as the engine takes them, for these observations or any of the model's."""
        effects = points.effects.reshape(points.count, points.effects.shape[2])
        return {
            "count": points.count,
            "draws": _engine_parameters(self.info, points.parameters).ravel(),
            "effect_draws": _engine_effects(self.engine.spec["terms"], effects).ravel(),
        }

    def _starts(self) -> Integers:
        # Any rows beyond the observations' own hold latent noise, and add nothing to the last.
        return np.append(starts_of(self.sizes)[:-1], self.engine.spec["rows"]).astype(np.uint32)


def row_labels(table: Table) -> pd.Index:
    """The user's index, at the rows that were used."""
    index = pd.RangeIndex(table.size) if table.index is None else table.index
    return index if table.positions is None else index[table.positions]


def _engine_parameters(info: ModelInfo, parameters: Floats) -> Floats:
    """Undo the family's linear map from the engine's parameters to the user's."""
    names = info.names
    forward = info.family.to_user(np.eye(len(names)), info.encoder.scaling, names)
    return np.asarray(
        np.linalg.solve(forward.T, parameters.reshape(-1, len(names)).T).T, np.float64
    )


def _engine_effects(terms: list[Term], effects: NDArray[np.float32]) -> NDArray[np.float32]:
    """Effects × draws. Where a term's effects are u = Bv, the engine's design multiplies v."""
    converted, end = np.empty(effects.shape[::-1], np.float32), 0
    for part in chunks(effects.shape[1], 256):  # A transposition in strips stays in the cache.
        converted[part] = effects[:, part].T
    for term in terms:
        units, width = term["units"], term["width"]
        start, end = end, end + units * width
        if not (given := basis_of(term)):
            continue
        from scipy import sparse
        from scipy.sparse.linalg import splu

        parts = given["values"], given["columns"].astype(np.intp), given["starts"].astype(np.intp)
        basis = sparse.csr_matrix(parts, shape=(units, units))
        gram = basis.T @ basis
        # A coordinate that enters no effect is set to zero.
        factor = splu((gram + sparse.diags(1.0 * (gram.diagonal() == 0))).tocsc())
        for draws in chunks(len(effects), 1 + (1 << 20) // units):
            for column in range(width):
                place = slice(start + column, end, width), draws
                converted[place] = factor.solve(basis.T @ converted[place].astype(float))
    return converted
