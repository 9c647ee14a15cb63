"""New observations, given the observed responses with which their residuals are correlated.

Those are the fitted rows' responses, or under mvbind() the other responses in the same row.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mmmc_rs.analysis.predict.distribution import ask, variances
from mmmc_rs.analysis.predict.neighbours import parts
from mmmc_rs.analysis.predict.predicting import SUMMARIES, Request, evaluate
from mmmc_rs.analysis.predict.rows import Rows, entry_products
from mmmc_rs.design.expressions.evaluation import evaluate_finite
from mmmc_rs.design.random.units import RESIDUAL
from mmmc_rs.errors import ModelError
from mmmc_rs.fit.draws import Draws, root, standard_normal
from mmmc_rs.fit.fit import Fit
from mmmc_rs.fit.mcmc.samples import Samples
from mmmc_rs.fit.pointwise import Likelihood, Points
from mmmc_rs.machine import require_memory, usable_cores
from mmmc_rs.model.problem import ModelInfo
from mmmc_rs.util.arrays import Floats, Integers, chunks
from mmmc_rs.util.intervals import tails

_VALUES_AT_ONCE = 1 << 22


@dataclass(frozen=True)
class Predicted:
    """Some rows' predictions.

    Attributes:
        places: Where they are among the usable rows.
        values: Rows × columns × draws.
        means: Rows × columns, with less noise than the values' own means.
    """

    places: Integers
    values: Floats
    means: Floats

    def summaries(self, level: float, discrete: bool) -> Floats:
        """Rows × columns × `SUMMARIES`."""
        ends: Any = np.quantile(
            self.values, tails(level), axis=-1, method="inverted_cdf" if discrete else "linear"
        )
        return np.stack([self.means, self.values.std(axis=-1, ddof=1), *ends], axis=-1)


@dataclass(frozen=True)
class Normals:
    """Responses that are normal in each draw, or that are cut from such latent variables.

    Attributes:
        places: Where their rows are among the usable rows.
        centres, sds: Rows × draws.
        cuts: Cut points × draws; None for a Gaussian response.
    """

    places: Integers
    centres: Floats
    sds: Floats
    cuts: Floats | None

    def predicted(self, seed: int) -> Predicted:
        """Every row has the same noise, so that none depends on the others."""
        noise = standard_normal([seed], self.sds.shape[1:], True)
        values = _observe(self.centres + self.sds * noise, self.cuts)
        means: Any = self.centres
        if self.cuts is not None:
            means = np.einsum("rks,k->rs", self._ask("mean"), np.arange(len(self.cuts) + 1))
        return Predicted(self.places, values[:, None], means.mean(axis=1, keepdims=True))

    def log_density(self, response: Floats) -> Floats:
        """The log of each row's predictive density or probability."""
        logs = self._ask("log_density", response=response)[:, 0]
        return np.asarray(np.logaddexp.reduce(logs, axis=1) - np.log(logs.shape[1]))

    def _ask(self, kind: str, **more: Any) -> Floats:
        centres, sds = self.centres[:, None], np.maximum(self.sds, 1e-100)[:, None]
        if self.cuts is None:
            return ask(kind, "gaussian", "identity", centres, sds**2, **more)
        # With an sd of zero the cut points must still lie inside the engine's open ends.
        cuts = np.clip((self.cuts - centres) / sds, -1e50, 1e50)
        return ask(kind, "ordinal", "probit", np.zeros_like(centres), cuts, **more)


def correlates_rows(info: ModelInfo) -> bool:
    """Whether different rows' residuals are correlated."""
    return RESIDUAL in info.encoder.correlation_functions


def has_neighbours(info: ModelInfo) -> bool:
    """Whether an observed response says anything of another's residual."""
    return correlates_rows(info) or bool(info.family.responses())


def summaries(fit: Fit, rows: Rows, request: Request, level: float) -> Floats:
    """Usable rows × columns × `SUMMARIES`."""
    family, draws = fit.info.family, fit.draws()
    found = np.empty((len(rows.table), len(family.predictors()) or 1, len(SUMMARIES)))
    if family.responses():
        pieces = _given_responses(fit.info, rows, draws, request, joint=False)
    else:
        pieces = (own.predicted(request.seed) for own in normals(fit, rows, draws, request))
    for piece in pieces:
        found[piece.places] = piece.summaries(level, not family.continuous)
    return found


def joint_draws(fit: Fit, rows: Rows, draws: Draws, request: Request, *, given: bool) -> Floats:
    """Usable rows × columns × draws. Unless `given`, the rows are related only to one another."""
    info = fit.info
    shape = len(rows.table), len(info.family.predictors()) or 1, len(draws)
    remedy = "Ask for fewer draws, or for fewer rows at a time."
    require_memory(100.0 * np.prod(shape), "The predictions", remedy)
    if info.family.responses():
        found = np.empty(shape)
        for piece in _given_responses(info, rows, draws, request, joint=True):
            found[piece.places] = piece.values
        return found
    residuals, rng = np.empty(shape), np.random.default_rng([request.seed, 1])
    fitted = _fitted(fit).table if given else rows.table.take(np.arange(0))
    for part in parts(info, RESIDUAL, fitted, rows.table, draws, joint=True):
        noise = rng.normal(size=(len(part.targets), 1, len(draws)))
        residuals[part.targets] = sum(part.condition(_residuals(fit, part.sources, draws), noise))
    eta = evaluate(info, rows, draws, replace(request, kind="linear"))
    return _observe(eta + _sds(info, rows, draws)[:, None] * residuals, _cuts(info, draws))


def normals(fit: Fit, rows: Rows, draws: Draws, request: Request) -> Iterator[Normals]:
    """Each row's law given the fitted rows' residuals, a few rows at a time."""
    info, linear = fit.info, replace(request, kind="linear")
    for part in parts(info, RESIDUAL, _fitted(fit).table, rows.table, draws, joint=False):
        own, ones = rows.take(part.targets), np.ones((len(part.targets), 1, len(draws)))
        means, spreads = part.condition(_residuals(fit, part.sources, draws), ones)
        eta = evaluate(info, own, draws, linear, stratified=True)[:, 0]
        sds, cuts = _sds(info, own, draws), _cuts(info, draws)
        yield Normals(part.targets, eta + sds * means[:, 0], sds * spreads[:, 0], cuts)


def _fitted(fit: Fit) -> Rows:
    remedy = "given_observed=True needs their residuals, so save the fit with rows=True."
    return Rows.of(fit.training(remedy).design)


def _residuals(fit: Fit, places: Integers, draws: Draws) -> Floats:
    """Some fitted rows' residuals over their sds: rows × 1 × draws."""
    info = fit.info
    if not len(places):
        return np.zeros((0, 1, len(draws)))
    problem, rows = fit.training(""), _fitted(fit).take(places)
    if info.family.continuous:
        eta = evaluate(info, rows, draws, Request("linear"))[:, 0]
        gaps = problem.response.arrays["response"][places, None] - eta
        return (gaps / _sds(info, rows, draws))[:, None]
    if draws.picks is None or not isinstance(fit.numbers, Samples):
        raise ModelError(
            "That needs draws of the latent residuals, and keep= left room for too few. Sample "
            "again with a larger keep=."
        )
    likelihood = Likelihood.of(problem, usable_cores())
    return likelihood.latent_residuals(Points.kept(fit.numbers), places)[:, None, draws.picks]


def _sds(info: ModelInfo, rows: Rows, draws: Draws) -> Floats:
    """Rows × draws, or something that broadcasts to that."""
    return np.sqrt(variances("link_variance", info, rows.table, draws)[:, 0])


def _cuts(info: ModelInfo, draws: Draws) -> Floats | None:
    if cuts := info.family.cuts():
        return draws.stacked(cuts)
    return None if info.family.continuous else np.zeros((1, len(draws)))


def _observe(latent: Floats, cuts: Floats | None) -> Floats:
    return latent if cuts is None else np.asarray(sum(latent > cut for cut in cuts), np.float64)


def _given_responses(
    info: ModelInfo, rows: Rows, draws: Draws, request: Request, *, joint: bool
) -> Iterator[Predicted]:
    """Draws a whole row, and corrects it by the regression on its errors in what was observed."""
    names, linear = info.family.predictors(), replace(request, kind="linear")
    residual, shape = draws.covariance(RESIDUAL, names), (len(names), len(draws))
    roots, rng = root(residual), np.random.default_rng([request.seed, 1])
    shared = standard_normal([request.seed], shape, True)
    for part in chunks(len(rows.table), 1 + _VALUES_AT_ONCE // (len(draws) * len(names) ** 2)):
        places = np.arange(part.start, part.stop)
        own = rows.take(places)
        response = _responses(info, own)
        noise = rng.normal(size=(len(places), *shape)) if joint else shared[None]
        centres = values = evaluate(info, own, draws, linear, stratified=not joint)
        new = own.with_new_units(own.terms) & (request.new_units == "draw")
        if new.any():
            centres = evaluate(info, own, draws, replace(linear, new_units="zero"))
        values = values + np.einsum("sab,rbs->ras", roots, noise)
        kinds = np.column_stack([new, ~np.isnan(response)])
        for kind in np.unique(kinds[kinds[:, 1:].any(axis=1)], axis=0):
            alike, seen = np.flatnonzero((kinds == kind).all(axis=1)), kind[1:]
            total = residual[None]
            if kind[0]:
                total = total + _new_covariance(info, own.take(alike), draws)
            slopes = np.linalg.solve(total[:, :, seen][..., seen], total[:, :, seen])
            for found in (centres, values):
                gaps = response[alike][:, seen, None] - found[alike][:, seen]
                found[alike] += np.einsum("rsba,rbs->ras", slopes, gaps)
                found[np.ix_(alike, seen)] = response[alike][:, seen, None]
        yield Predicted(places, values, centres.mean(axis=-1))


def _responses(info: ModelInfo, rows: Rows) -> Floats:
    """Rows × responses, with NaN where one is missing."""
    table, family = rows.table, info.family
    found = np.full((len(table), len(family.predictors())), np.nan)
    for at, part in enumerate(family.left.response.arguments()[0]):
        if set(part.columns()) <= set(table.columns):
            present = np.flatnonzero(~np.any([table.missing(c) for c in part.columns()], axis=0))
            found[present, at] = evaluate_finite(part, table.take(present), family.state)
    return found


def _new_covariance(info: ModelInfo, rows: Rows, draws: Draws) -> Floats:
    """What new units add to the covariance of a row's responses: rows × draws × both responses."""
    encoder, width = info.encoder, len(info.family.predictors())
    found = np.zeros((len(rows.table), len(draws), width, width))
    for at, term in rows.terms.items():
        if not (new := term.members >= len(term.units)).any():
            continue
        if term.name in encoder.variance_functions | encoder.correlation_functions:
            raise ModelError(
                f"The units of {term.name} have correlations or variances of their own, so a row "
                "of a new one cannot be predicted from its other responses."
            )
        k = len(term.effects)
        matrix = draws.covariance(term.name, info.effects[at]).reshape(-1, width, k, width, k)
        products = entry_products(term, slice(0, len(found)), new)
        found += np.einsum("rij,saibj->rsab", products, matrix)
    return found
