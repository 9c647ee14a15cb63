"""Predictions for rows: their summaries, their draws, fitted values and residuals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mmmc_rs import engine
from mmmc_rs.analysis.predict.correlated import correlate
from mmmc_rs.analysis.predict.distribution import NEGATIVE_VARIANCE, variances
from mmmc_rs.analysis.predict.rows import Rows
from mmmc_rs.analysis.predict.spec import NEW_UNITS, prediction_spec
from mmmc_rs.analysis.predict.trials import trial_count, trials
from mmmc_rs.design.random.units import RESIDUAL
from mmmc_rs.engine import predictions
from mmmc_rs.engine.spec import correlation_of, residual_structure
from mmmc_rs.fit.draws import Draws
from mmmc_rs.fit.fit import Fit
from mmmc_rs.fit.ml.maximum import Maximum
from mmmc_rs.fit.ml.normal import MOST_DRAWS
from mmmc_rs.machine import require_memory
from mmmc_rs.model.problem import ModelInfo, Problem
from mmmc_rs.util.arguments import one_of, whole_number
from mmmc_rs.util.arrays import Floats
from mmmc_rs.util.intervals import tails

SUMMARIES = ["mean", "sd", "lower", "upper"]


@dataclass(frozen=True)
class Request:
    """What to predict. Creating one checks the user's options, other than the seed."""

    kind: str
    new_units: str = "draw"
    seed: int = 0

    def __post_init__(self) -> None:
        one_of("kind", self.kind, ("mean", "linear", "observation"))
        one_of("new_units", self.new_units, NEW_UNITS)

    @property
    def observed(self) -> bool:
        """Whether it asks for new observations."""
        return self.kind == "observation"


def checked_seed(seed: int | None) -> int:
    """The user's seed, or a fresh one for None."""
    if seed is None:
        return int(np.random.default_rng().integers(2**63))
    return whole_number("seed", seed, 0, 2**64 - 1)


def evaluate(
    info: ModelInfo,
    rows: Rows,
    draws: Draws,
    request: Request,
    *,
    summary: predictions.Summary | None = None,
    stratified: bool = False,
    noise: Floats | None = None,
) -> Floats:
    """Usable rows × columns × draws; or, given the engine's `summary`, × `SUMMARIES`."""
    family, table = info.family, rows.table
    columns = len(family.labels(request.kind)) or 1
    depth = len(draws) if summary is None else len(SUMMARIES)
    size = 24.0 * table.size * columns * depth
    require_memory(size, "The predictions", "Ask for fewer draws, or for fewer rows at a time.")
    if not len(table):
        return np.zeros((0, columns, depth))
    stratified = stratified or summary is not None
    spec = prediction_spec(
        info,
        rows,
        draws,
        request.new_units,
        request.seed,
        observed=request.observed,
        joint=not stratified,
    )
    settings: predictions.Rows = {
        **spec,
        "kind": request.kind,
        "stratified": stratified,
        "trials": trials(family, table) if request.observed else None,
        "noise": noise,
        "summary": summary,
    }
    values = engine.predict("rows", settings).reshape(len(table), columns, depth)
    table.refuse(
        np.isnan(values[..., : None if summary is None else 1].sum(axis=(1, 2))),
        *NEGATIVE_VARIANCE,
    )
    return values


def summaries(fit: Fit, rows: Rows, request: Request, level: float | None) -> Floats:
    """Usable rows × columns × `SUMMARIES`. Without a `level`, only the means are worked out."""
    info = fit.info
    summary = predictions.Summary(tail=None if level is None else tails(level)[0])
    estimated = isinstance(fit.numbers, Maximum)
    linear = request.kind == "linear" or info.family.linear
    if level is None and (estimated or linear):
        return _at_centre(fit, rows, request)
    draws = fit.draws(effects=bool(rows.terms))
    values = evaluate(info, rows, draws, request, summary=summary)
    # A new unit's mean is not zero if it has correlated neighbours, and is found from the draws.
    related = [at for at, term in rows.terms.items() if term.name in info.sites]
    central = ~(rows.with_new_units(related) & (request.new_units == "draw")) & (
        estimated or linear
    )
    if central.any():
        own = rows if central.all() else rows.take(np.flatnonzero(central))
        values[central, :, 0] = _at_centre(fit, own, request)[..., 0]
    if request.observed and not central.all():
        values[~central, :, 0] = _means(info, rows, draws, request)[~central, :, 0]
    return values


def _at_centre(fit: Fit, rows: Rows, request: Request) -> Floats:
    """Means at the estimates. Where they are linear, these are exact posterior means too."""
    centre = fit.centre()
    if request.kind == "linear" or fit.info.family.linear:
        new_units = "zero" if request.new_units == "draw" else request.new_units
        request = replace(request, new_units=new_units)
    elif request.new_units == "draw" and any(len(term.new_units) for term in rows.terms.values()):
        centre = centre.spaced(MOST_DRAWS)
    return _means(fit.info, rows, centre, request)


def _means(info: ModelInfo, rows: Rows, draws: Draws, request: Request) -> Floats:
    """An observation's mean comes from its expected response, which has less noise."""
    expected = replace(request, kind="mean") if request.observed else request
    values = evaluate(info, rows, draws, expected, summary={})
    if request.observed and info.family.ordered:
        return np.einsum("rks,k->rs", values, np.arange(values.shape[1]))[:, None]
    counts = trials(info.family, rows.table) if request.observed else None
    return values if counts is None else values * counts[:, None, None]


def summary_table(values: Floats, index: pd.Index, columns: Sequence[str]) -> pd.DataFrame:
    """Rows × columns × `SUMMARIES` as a table, in which `table["mean"]` has every column's."""
    header = pd.MultiIndex.from_product([SUMMARIES, columns]) if columns else pd.Index(SUMMARIES)
    flat = values.transpose(0, 2, 1).reshape(len(values), len(header))
    return pd.DataFrame(flat, index=index, columns=header)


def joint_draws(
    info: ModelInfo, rows: Rows, draws: Draws, request: Request, problem: Problem | None
) -> Floats:
    """Usable rows × columns × draws. `problem` is given if these are its own rows."""
    function, noise = info.encoder.correlation_functions.get(RESIDUAL), None
    if function and request.observed and problem:
        noise = np.random.default_rng([request.seed, 1]).normal(size=(len(rows.table), len(draws)))
        among = correlation_of(residual_structure(problem.spec))
        assert among
        noise = correlate(among, draws.stacked(function.parameters), noise).ravel()
    values = evaluate(info, rows, draws, request, noise=noise)
    family = info.family
    if request.observed and family.has_levels and values.shape[1] > 1 and not trial_count(family):
        return values.argmax(axis=1, keepdims=True).astype(float)
    return values


def fitted(fit: Fit, effects: list[int]) -> tuple[Rows, Floats]:
    """The rows that were fitted, and their expected responses: rows × columns."""
    rows = Rows.of(fit.training("Use predict(data).").design, effects)
    return rows, summaries(fit, rows, Request("mean"), None)[..., 0]


def residuals(fit: Fit, effects: list[int], kind: str) -> tuple[Rows, Floats]:
    """Observed minus fitted, for one trial; under "pearson", over the observation's sd."""
    one_of("kind", kind, ("response", "pearson"))
    rows, mean = fitted(fit, effects)
    family, observed = fit.info.family, fit.training("").response.observed()
    if family.ordered:
        observed = np.eye(mean.shape[1])[observed.astype(np.intp)]
    counts = trials(family, rows.table)
    counts = np.ones((1, 1)) if counts is None else np.where(counts > 0, counts, np.nan)[:, None]
    gaps = observed.reshape(mean.shape) / counts - mean
    if kind == "pearson":
        each = variances("variance", fit.info, rows.table, fit.centre(), mean[..., None])
        gaps /= np.sqrt(each[..., 0] / counts)
    return rows, gaps
