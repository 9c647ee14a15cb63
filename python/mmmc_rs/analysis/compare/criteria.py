"""DIC, WAIC and PSIS-LOO, each with its warnings in plain words."""

import contextlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.analysis.compare.pieces import pointwise
from mmmc_rs.engine import diagnose
from mmmc_rs.errors import ModelError, warn
from mmmc_rs.fit.fit import Fit
from mmmc_rs.fit.mcmc.samples import Samples
from mmmc_rs.fit.pointwise import Likelihood, Points, row_labels
from mmmc_rs.machine import usable_cores
from mmmc_rs.model.problem import Problem
from mmmc_rs.util.arrays import Floats, Integers
from mmmc_rs.util.wording import counted, first_few

FEWEST_DRAWS = 100
ENOUGH_DRAWS = 400
MAX_PARETO_K = 0.7
MAX_WAIC_VARIANCE = 0.4

# Rows times draws: a second or two.
_CHEAP_DIC = 2e8
_REFIT = "Model.cross_validate() refits the model instead."


@dataclass(frozen=True)
class Criterion:
    """A criterion's totals, each row's part in them if it has one, and warnings about it."""

    totals: "pd.Series[float]"
    rows: pd.DataFrame
    warnings: list[str]

    def announced(self, pointwise: bool = False) -> Any:
        """The totals or the rows, after any warnings."""
        for message in self.warnings:
            warn(message)
        return self.rows if pointwise else self.totals


def joint_draws(samples: Samples, purpose: str) -> tuple[Points, list[str]]:
    """The draws that have their unit effects, and a warning if `keep` left few."""
    points, (chains, draws, _) = Points.kept(samples), samples.draws.shape
    if points.count >= ENOUGH_DRAWS:
        return points, []
    cause, remedy = f"the run has {points.count}", "Raise draws=."
    if points.count < chains * draws:
        size = math.ceil(4e-6 * chains * draws * samples.effect_mean.size)
        cause = f"keep= left room for the unit effects of {points.count}"
        remedy = f"Sample again with a larger keep=; keep='all' would take {size:,} MB."
    if points.count < FEWEST_DRAWS:
        raise ModelError(f"{purpose} needs at least {FEWEST_DRAWS} draws, and {cause}. {remedy}")
    return points, [f"{purpose} is imprecise below {ENOUGH_DRAWS} draws, and {cause}. {remedy}"]


def rows_for(fit: Fit, purpose: str, remedy: str = "Save it with rows=True.") -> Problem:
    """The fit's problem, for a criterion that needs it."""
    if fit.problem is None:
        raise ModelError(
            f"{purpose} needs the rows to which the model was fitted, and this fit was saved "
            f"without them. {remedy}"
        )
    return fit.problem


def dic(fit: Fit) -> Criterion:
    """Computed once, or read from the fit's file."""
    if fit.dic is None:
        problem = rows_for(fit, "DIC", "Call dic() before save(), or save with rows=True.")
        fit.dic = _dic(problem, fit.samples)
    return Criterion(pd.Series(fit.dic["totals"]), pd.DataFrame(), fit.dic["doubts"])


def keep_cheap_dic(fit: Fit) -> None:
    """Compute a posterior's DIC if that is quick, so that a file without the rows has it."""
    if fit.info.rows * Points.kept(fit.samples).count <= _CHEAP_DIC:
        with contextlib.suppress(ModelError):
            dic(fit)


def _dic(problem: Problem, samples: Samples) -> dict[str, Any]:
    """pD is the mean deviance less the deviance at the means of the reported parameters."""
    likelihood = Likelihood.of(problem, usable_cores())
    points, warnings = joint_draws(samples, "DIC")
    mean = float(likelihood.deviance(points).mean())
    effective = mean - float(likelihood.deviance(Points.mean(samples))[0])
    if not math.isfinite(effective):
        raise ModelError(
            "DIC needs the deviance at the posterior mean, but the mean parameters give no valid "
            "residual covariance. Use loo() instead."
        )
    if effective < 0:
        warnings.append(
            f"pD is negative ({effective:.1f}), so the posterior mean is a poor summary and DIC "
            "cannot be trusted. Use loo() instead."
        )
    totals = {"dic": mean + effective, "pd": effective, "mean_deviance": mean}
    return {"totals": totals, "doubts": warnings}


def waic(fit: Fit) -> Criterion:
    """The effective number of parameters is the summed variance of the rows' log densities."""
    problem, threads = rows_for(fit, "WAIC"), usable_cores()
    points, warnings = joint_draws(fit.samples, "WAIC")
    found = pointwise(problem, points, threads)
    columns = {"elpd_waic": found["lppd"] - found["variance"], "p_waic": found["variance"]}
    rows = pd.DataFrame(columns, index=row_labels(problem.design.table))
    if (high := ~(found["variance"] <= MAX_WAIC_VARIANCE)).any():
        warnings.append(
            f"WAIC is unreliable: p_waic is above {MAX_WAIC_VARIANCE} in "
            f"{_some(rows.index[high])}. Try loo(), which can tell when it fails."
        )
    return Criterion(pd.Series(_totals(rows, "waic", "waic")), rows, warnings)


def loo(fit: Fit) -> Criterion:
    """Leave-one-out by Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry 2017)."""
    problem, threads = rows_for(fit, "PSIS-LOO"), usable_cores()
    points, warnings = joint_draws(fit.samples, "PSIS-LOO")
    tail = min(points.count / 5, 3 * math.sqrt(points.count / _efficiency(points, threads)))
    found = pointwise(problem, points, threads, math.ceil(tail))
    elpd, shapes = found["elpd_loo"], found["pareto_k"]
    columns = {"elpd_loo": elpd, "p_loo": found["lppd"] - elpd, "pareto_k": shapes}
    rows = pd.DataFrame(columns, index=row_labels(problem.design.table))
    limit = min(1 - 1 / math.log10(points.count), MAX_PARETO_K)
    if (high := ~(shapes <= limit)).any():
        longer = "" if (shapes > MAX_PARETO_K).any() else "More draws may be enough; if not, "
        warnings.append(
            f"PSIS-LOO is unreliable: Pareto k is above {limit:.2g} in {_some(rows.index[high])}, "
            f"and reaches {shapes.max():.2f}. Such a row sways the fit too much to be left out by "
            f"reweighting. {longer}{_REFIT}"
        )
    totals = _totals(rows, "loo", "looic") | {"max_k": shapes.max(), "high_k": high.sum()}
    return Criterion(pd.Series(totals), rows, warnings)


def total_error(values: Floats, groups: Integers | None = None) -> float:
    """The standard error of a sum over independent rows, or over independent `groups` of them."""
    if groups is None:
        return math.sqrt(len(values) * values.var())
    sums = np.bincount(groups, values)
    return math.sqrt(len(sums) * sums.var(ddof=1))


def _totals(rows: pd.DataFrame, kind: str, as_deviance: str) -> dict[str, float]:
    elpd = rows[f"elpd_{kind}"].to_numpy()
    return {
        f"elpd_{kind}": elpd.sum(),
        "se": total_error(elpd),
        f"p_{kind}": rows[f"p_{kind}"].to_numpy().sum(),
        as_deviance: -2 * elpd.sum(),
    }


def _efficiency(points: Points, threads: int) -> float:
    """The parameters' mean ESS, as a share of the draws."""
    draws = np.ascontiguousarray(points.parameters[..., np.ptp(points.parameters, (0, 1)) > 0])
    sizes = draws.var(axis=(0, 1), ddof=1) / diagnose(draws, threads)["mcse"] ** 2
    sizes = sizes[np.isfinite(sizes)]
    return float(sizes.mean()) / points.count if len(sizes) else 1.0


def _some(labels: pd.Index) -> str:
    return f"{counted(len(labels), 'row')} ({first_few(labels.tolist())})"
