"""Variance partition coefficients: each classification's share of a row's variance.

A row with entries v (weight times covariates) takes the variance Σ v'Ωv from a term, which for an
intercept is the term's variance times the sum of the row's squared weights.
"""

from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.analysis.derived.quantities import points, summarise
from mmmc_rs.analysis.predict.distribution import variances
from mmmc_rs.analysis.predict.rows import Rows, entry_products, read_rows, variance_columns
from mmmc_rs.analysis.predict.unseen import inestimable
from mmmc_rs.design.random.grouping import Memberships
from mmmc_rs.design.random.neighbours import Car
from mmmc_rs.design.random.terms import TermDesign
from mmmc_rs.design.random.units import RESIDUAL
from mmmc_rs.errors import ModelError
from mmmc_rs.fit.draws import Draws, coefficients
from mmmc_rs.fit.fit import Fit
from mmmc_rs.util.arrays import Floats, chunks
from mmmc_rs.util.wording import quoted

_VALUES_AT_ONCE = 1 << 21


def variance_partition(
    fit: Fit, data: Any, memberships: Memberships | None, by_row: bool, level: float
) -> pd.DataFrame:
    """Shares of the variance averaged over the rows, or of each row's."""
    info = fit.info
    terms = info.encoder.terms
    if not terms:
        raise ModelError("The model has no random terms, so all its variance is at level 1.")
    extra = variance_columns(info, RESIDUAL)
    rows = read_rows(fit, data, list(range(len(terms))), memberships, extra)
    if info.family.variance_follows_mean and (unknown := inestimable(fit, rows.design)).any():
        rows = rows.take(np.flatnonzero(~unknown[:, 0]))
    if not len(rows.table):
        raise ModelError(
            "No row has all the columns that the model uses, at levels that it can estimate."
        )
    draws = points(fit, effects=any(isinstance(term.grouping, Car) for term in terms))
    partition = _Partition(fit, rows, draws)
    levels = {"response": info.family.predictors(), "term": partition.names}
    levels = {name: own for name, own in levels.items() if own}
    index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
    count = len(rows.table)
    parts = list(chunks(count, 1 + _VALUES_AT_ONCE // (len(draws) * len(index))))

    def shares(found: Floats, index: pd.Index) -> pd.DataFrame:
        values = found / found.sum(axis=-2, keepdims=True)
        return summarise(fit, values.reshape(-1, len(draws)), index, level, "logit")

    if not by_row:
        mean = sum(partition.variances(part, pooled=True) for part in parts) / count
        return shares(np.asarray(mean), index if index.nlevels > 1 else index.get_level_values(0))
    tables = []
    for part in parts:
        labels = rows.index[rows.positions[part]].to_flat_index()
        own = pd.MultiIndex.from_product([labels, *levels.values()], names=["row", *levels])
        tables.append(shares(partition.variances(part, pooled=False), own))
    return pd.concat(tables)


class _Partition:
    """Holds each term's covariance, so that rows can be taken a few at a time."""

    def __init__(self, fit: Fit, rows: Rows, draws: Draws) -> None:
        self.info, self.rows, self.draws = fit.info, rows, draws
        self.width = len(self.info.family.predictors()) or 1
        self.names = [*dict.fromkeys(term.name for term in rows.terms.values()), RESIDUAL]
        self.covariances = [self._covariance(at, term) for at, term in rows.terms.items()]

    def variances(self, part: slice, *, pooled: bool) -> Floats:
        """Rows × predictors × names × draws. If `pooled`, one row holds the sum of them all."""
        table = self.rows.table.take(np.arange(part.start, part.stop))
        functions = self.info.encoder.variance_functions
        # Variances that are linear in a row's products can be pooled before they meet the draws.
        early = pooled and not functions and not self.info.family.variance_follows_mean
        found = np.zeros((1 if early else len(table), self.width, len(self.names), len(self.draws)))
        for term, covariance in zip(self.rows.terms.values(), self.covariances, strict=True):
            products = entry_products(term, part)
            own = np.tensordot(products.sum(axis=0)[None] if early else products, covariance, 2)
            if function := functions.get(term.name):
                own *= function.evaluate(table, self.draws.parameters).T[:, None]
            found[:, :, self.names.index(term.name)] += own
        if function := functions.get(RESIDUAL):
            found[:, 0, -1] = function.evaluate(table, self.draws.parameters).T
        else:
            found[:, :, -1] = self._level_one(part, found.sum(axis=2)) * (
                len(table) if early else 1
            )
        if not early:
            problem, remedy = "The variance function is negative for some draws", "Use other rows."
            table.refuse((found < -1e-9 * np.abs(found).max()).any(axis=(1, 2, 3)), problem, remedy)
        return found.sum(axis=0, keepdims=True) if pooled else found

    def _level_one(self, part: slice, between: Floats) -> Floats:
        info, draws, design, eta = self.info, self.draws, self.rows.design, None
        if info.family.variance_follows_mean:
            # The log of the mean over all units, whose effects have the variance `between`.
            eta = between / 2 + (0 if design.offset is None else design.offset[part, None, None])
            for column, name in zip(design.fixed, coefficients(info), strict=True):
                values = 1 if column.values is None else column.values[part, None, None]
                eta += draws.parameters[name] * values
        return variances("link_variance", info, self.rows.table, draws, eta)

    def _covariance(self, at: int, term: TermDesign) -> Floats:
        """k × k × predictors × draws."""
        encoder, draws = self.info.encoder, self.draws
        needed = variance_columns(self.info, term.name)
        related = term.name in encoder.correlation_functions or needed
        if term.starts is not None and (related or isinstance(encoder.terms[at].grouping, Car)):
            raise ModelError(
                f"The units of {term.name} have correlations or variances of their own, so its "
                "share is given only for rows with one member."
            )
        if not set(needed) <= set(self.rows.table.columns):
            raise ModelError(f"The variance of {term.name} needs rows with {quoted(needed)}.")
        matrix = draws.covariance(term.name, self.info.effects[at])
        if isinstance(encoder.terms[at].grouping, Car):
            matrix = self._spread_of_effects(at)
        k = len(term.effects)
        return np.einsum("spapb->abps", matrix.reshape(len(draws), self.width, k, self.width, k))

    def _spread_of_effects(self, at: int) -> Floats:
        """A CAR variance is conditional on the neighbours, so the effects' own spread stands in."""
        places, draws = self.info.effect_places(at), self.draws
        if draws.picks is not None:
            effects = draws.kept[:, places]
            return np.einsum("sja,sjb->sab", effects, effects, dtype=float)[draws.picks] / len(
                places
            )
        means = draws.effect_mean[places]
        spread = 0 if draws.effect_sd is None else np.diag((draws.effect_sd[places] ** 2).sum(0))
        return np.tile((means.T @ means + spread) / len(places), (len(draws), 1, 1))
