"""Cross-validation by refitting.

A refit is the whole model less the likelihood of the held-out rows. So a unit whose rows are all
held out is still sampled, from what its prior, its neighbours and its other memberships say of it.
"""

import contextlib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.analysis.compare.coverage import unseen_in_refit
from mmmc_rs.analysis.compare.criteria import joint_draws, total_error
from mmmc_rs.analysis.compare.folds import assign_folds, read_groups
from mmmc_rs.analysis.compare.held_out import held_out, prediction_table
from mmmc_rs.analysis.compare.subsets import subset
from mmmc_rs.analysis.predict.predicting import Request
from mmmc_rs.engine import Engine
from mmmc_rs.errors import ConvergenceWarning, ModelError, ModelWarning, warn
from mmmc_rs.fit.fit import Fit, with_rows
from mmmc_rs.fit.mcmc import sampling
from mmmc_rs.fit.mcmc.settings import Settings
from mmmc_rs.fit.pointwise import row_labels
from mmmc_rs.model.description import heading
from mmmc_rs.model.problem import Problem
from mmmc_rs.util.arrays import Floats, Integers
from mmmc_rs.util.intervals import tails
from mmmc_rs.util.parallel import workers
from mmmc_rs.util.wording import counted, first_few, section

# Looser than for one fit: among many refits, some would pass 1.01 by chance alone.
_MAX_R_HAT = 1.05


class CrossValidation:
    """Held-out predictions, as `Model.cross_validate` returns them. Print it for a summary.

    Attributes:
        rows: By the data's index: each row's fold; elpd, its log predictive density; observed; and
            the mean, sd, lower, median and upper of its prediction. Those six have a second level
            for several responses or categories' counts. An ordinal response is a number from 0.
        seed: The seed that repeats the folds and the refits.
        warnings: Warnings about the refits.
    """

    def __init__(
        self,
        problem: Problem,
        rows: pd.DataFrame,
        level: float,
        seed: int,
        warnings: list[str],
        groups: Integers | None = None,
    ) -> None:
        self._groups = groups
        self._problem, self._info, self._level = problem, problem.info, level
        self.rows, self.seed, self.warnings = rows, seed, warnings

    def summary(self) -> "pd.Series[float]":
        """elpd, its se, and the predictions' coverage, mean width, mse and mse_median.

        Under `by=`, se counts groups and not rows. The last two are the mean squared errors of the
        means and of the medians. With several responses or categories each has its own, such as
        mse(y1).
        """
        rows, elpd = self.rows, self.rows["elpd"].to_numpy()
        totals = {"elpd": elpd.sum(), "se": total_error(elpd, self._groups)}
        observed, lower, upper = rows["observed"], rows["lower"], rows["upper"]
        scores = {
            "coverage": 1.0 * ((lower <= observed) & (observed <= upper)),
            "width": upper - lower,
            "mse": (observed - rows["mean"]) ** 2,
            "mse_median": (observed - rows["median"]) ** 2,
        }
        for name, values in scores.items():
            means: Any = values.where(observed.notna()).mean()
            several = isinstance(means, pd.Series)
            totals |= {f"{name}({k})": v for k, v in means.items()} if several else {name: means}
        return pd.Series(totals)

    def __repr__(self) -> str:
        folds = counted(self.rows["fold"].nunique(), "fold")
        run = f"Cross-validation in {folds}, seed {self.seed}; {100 * self._level:g}% intervals"
        table = self.summary().to_string(float_format="{:.5g}".format)
        lines = [*heading(self._info), run, "", table, *section("Warnings", self.warnings)]
        return "\n".join(lines)


@dataclass(frozen=True)
class _Study:
    """What every refit shares."""

    problem: Problem
    folds: Integers
    settings: Settings
    level: float


@dataclass(frozen=True)
class _Refit:
    """What `held_out` gives for one fold's rows, and warnings about the refit."""

    elpd: Floats
    predictions: Floats
    warnings: list[str]


def cross_validate(
    problem: Problem, settings: Settings, folds: Any, by: Any, level: float, executor: Any
) -> CrossValidation:
    """Refit once for each fold. The results depend on the seed, never on where the refits ran."""
    tails(level)
    with_rows(problem, "Build a model of some of them, and cross-validate that.")
    groups = None if by is None else read_groups(problem, by)
    assigned = assign_folds(len(problem.design.table), groups, folds, settings.seed)
    count = int(assigned.max()) + 1
    warnings = _announced(
        [unseen_in_refit(problem, assigned == k) for k in range(count)], ModelWarning
    )
    own = replace(settings, threads=max(settings.threads // count, 1))
    study = _Study(problem, assigned, own, level)
    with contextlib.ExitStack() as stack:
        if executor is None and settings.threads > 1:
            executor = stack.enter_context(ThreadPoolExecutor(min(settings.threads, count)))
        refits = stack.enter_context(workers(executor, study))(_refit, range(count))
    order = np.argsort(np.argsort(assigned, kind="stable"))
    elpd = np.concatenate([refit.elpd for refit in refits])[order]
    predictions = np.concatenate([refit.predictions for refit in refits])[order]
    rows = prediction_table(problem, {"fold": assigned, "elpd": elpd}, predictions)
    rows.index = row_labels(problem.design.table)
    warnings += _announced([refit.warnings for refit in refits], ConvergenceWarning)
    return CrossValidation(problem, rows, level, settings.seed, warnings, groups)


def _announced(by_fold: list[list[str]], category: type[Warning]) -> list[str]:
    """Give each warning once, with the folds that it concerns."""
    concerned: dict[str, list[int]] = {}
    for fold, warnings in enumerate(by_fold):
        for message in warnings:
            concerned.setdefault(message, []).append(fold)
    messages = [
        f"In {len(found):,} of {len(by_fold):,} folds ({first_few(found)}): {message}"
        for message, found in concerned.items()
    ]
    for message in messages:
        warn(message, category)
    return messages


def _refit(study: _Study, fold: int) -> _Refit:
    held, info = study.folds == fold, study.problem.info
    seeds = np.random.SeedSequence([study.settings.seed, fold + 1]).generate_state(2).tolist()
    rest = subset(study.problem, ~held)
    try:
        settings = replace(study.settings, seed=seeds[0])
        samples = sampling.sample(Engine(rest.spec), info, settings, False)
    except ModelError as error:
        raise ModelError(f"The model cannot be fitted without fold {fold}: {error}") from None
    points, warnings = joint_draws(samples, "Cross-validation")
    estimated = info.estimated
    if (samples.diagnostics["r_hat"][estimated] > _MAX_R_HAT).any():
        warnings.append(
            f"The chains disagree (R-hat above {_MAX_R_HAT}). Raise draws= and warmup=."
        )
    if samples.divergent.mean() > 0.01:
        warnings.append("Over 1% of the draws diverged. Use firmer priors.")
    refit, request = Fit(info, samples, rest), Request("observation", seed=seeds[1])
    return _Refit(*held_out(study.problem, held, refit, points, request, study.level), warnings)
