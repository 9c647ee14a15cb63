"""Posterior predictive checks: the observed response beside replicates of it."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mmmc_rs.analysis.predict.predicting import Request, checked_seed
from mmmc_rs.analysis.predict.rows import Rows, read_rows
from mmmc_rs.analysis.predict.tables import predictive_draws
from mmmc_rs.analysis.predict.trials import trial_count
from mmmc_rs.design.random.grouping import Memberships
from mmmc_rs.errors import ModelError
from mmmc_rs.fit.fit import Fit
from mmmc_rs.report.plots.canvas import BLUE, PLAIN, Canvas, label, legend, percent, titles
from mmmc_rs.report.plots.smoothing import density
from mmmc_rs.util.arrays import Floats
from mmmc_rs.util.intervals import tails
from mmmc_rs.util.wording import counted, suggest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES = 50
_MOST_BARS = 20
_LEVEL = 0.95
_BARS = "#C9CDD3"


@dataclass(frozen=True)
class Replicated:
    """A response and its replicates, which have a first axis over the draws.

    Attributes:
        name: The response's.
        observed: A number for each row, or a count for each row and category.
        categories: Their names, if the numbers stand for categories or count them.
        continuous: Whether the response has a density.
    """

    name: str
    observed: Floats
    replicates: Floats
    categories: list[str]
    continuous: bool


def replicate(
    fit: Fit,
    data: Any = None,
    memberships: Memberships | None = None,
    *,
    response: str | None,
    draws: int,
    seed: int | None = 0,
) -> Replicated:
    """For the rows in which the response was observed."""
    family = fit.info.family
    if "cens" in family.left.additions:
        raise ModelError(
            "A censored response cannot be compared with replicates, as they are not censored."
        )
    names = family.responses() or [family.left.response.text]
    name = names[0] if response is None else response
    if name not in names:
        raise ModelError(f"The model has no response {name!r}.{suggest(name, names)}")
    if data is None:
        problem = fit.training("Pass them, or new rows, as data=.")
        rows, observed = Rows.of(problem.design), problem.response.observed()
    else:
        rows = read_rows(fit, data, [], memberships, family.columns())
        observed = family.read(rows.table).observed() if len(rows.table) else np.empty(0)
    request = Request("observation", seed=checked_seed(seed))
    drawn = predictive_draws(fit, data, request, True, False, memberships, draws)
    drawn = drawn[:, rows.positions]
    if len(names) > 1 and len(observed):
        observed, drawn = observed[:, names.index(name)], drawn[..., names.index(name)]
    elif observed.ndim == 2 and not trial_count(family):
        observed = observed.argmax(axis=1).astype(float)
    usable = ~np.isnan(observed + drawn[0]).any(axis=tuple(range(1, observed.ndim)))
    if not usable.any():
        raise ModelError(f"No row has both {name} and all of its predictors.")
    categories = list(family.state.get("levels", []))
    return Replicated(name, observed[usable], drawn[:, usable], categories, family.continuous)


def predictive_check(
    found: Replicated, statistic: Callable[[Floats], float] | None, canvas: Canvas
) -> "Axes":
    """Compare a statistic, or else densities or the frequencies of categories or counts."""
    if statistic is not None:
        return _statistic(found, statistic, canvas)
    return _densities(found, canvas) if found.continuous else _frequencies(found, canvas)


def _statistic(found: Replicated, statistic: Callable[[Floats], float], canvas: Canvas) -> "Axes":
    samples = [found.observed, *found.replicates]
    given = [statistic(values) for values in samples] if callable(statistic) else [None]
    if not all(isinstance(v, numbers.Real | np.bool_) and np.isfinite(v) for v in given):
        raise ModelError(
            "statistic= takes a function, such as numpy.std, that turns the response into one "
            "finite number."
        )
    observed, replicated = float(given[0]), np.array(given[1:], float)
    ax = canvas.axes()
    *_, bars = ax.hist(replicated, bins=_MOST_BARS, color=BLUE, alpha=0.5)
    line = ax.axvline(observed, color="black", lw=2)
    function = getattr(statistic, "__name__", "")
    name = f"{function if function.isidentifier() else 'statistic'}({found.name})"
    beyond = np.count_nonzero(replicated >= observed)
    title = f"{beyond:,} of {counted(len(replicated), 'replicate')} reach the observed value"
    titles(ax, title, name, "Replicates")
    legend(ax, [line, bars], ["Observed", "Replicated"])
    return ax


def _densities(found: Replicated, canvas: Canvas) -> "Axes":
    ax, shown = canvas.axes(), found.replicates[:: -(-len(found.replicates) // _MOST_CURVES)]
    limits = min(shown.min(), found.observed.min()), max(shown.max(), found.observed.max())
    for values in shown:
        (faint,) = ax.plot(*density(values, limits), color=BLUE, lw=0.7, alpha=0.25)
    (bold,) = ax.plot(*density(found.observed, limits), color="black", lw=1.8)
    ax.set_ylim(bottom=0)
    titles(ax, x=found.name, y="Density")
    legend(ax, [bold, faint], ["Observed", counted(len(shown), "replicate")])
    return ax


def _frequencies(found: Replicated, canvas: Canvas) -> "Axes":
    samples = [found.observed, *found.replicates]
    names, firsts = found.categories, np.arange(len(found.categories))
    if not names:
        names, firsts = _classes(found)
    if found.observed.ndim == 2:
        counts = np.sum(samples, axis=1)
    else:
        places = (np.searchsorted(firsts, values, side="right") - 1 for values in samples)
        counts = np.array([np.bincount(at, minlength=len(firsts)) for at in places])
    middle, lower, upper = np.quantile(counts[1:], [0.5, *tails(_LEVEL)], axis=0)
    ax, x = canvas.axes(max(7.5, 0.25 * len(names))), np.arange(len(names))
    bars = ax.bar(x, counts[0], color=_BARS)
    spread = ax.errorbar(x, middle, [middle - lower, upper - middle], fmt="o", color=BLUE, ms=4)
    ticks = [label(name, 24, 1) for name in names]
    crowded = len(ticks) * (1 + max(map(len, ticks))) > 60
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(x, ticks, fontsize=9, **(slant if crowded else {}), **PLAIN)
    titles(ax, x=found.name, y="Frequency")
    legend(ax, [bars, spread], ["Observed", f"Replicates: median and {percent(_LEVEL)} interval"])
    return ax


def _classes(found: Replicated) -> tuple[list[str], Any]:
    """Equally wide classes of counts, of which the first and last are open: names and starts."""
    ends = [np.quantile(values, [0.005, 0.995]) for values in (found.observed, found.replicates)]
    low, high = int(np.min(ends)), int(np.ceil(np.max(ends)))
    width = -(-(high - low + 1) // _MOST_BARS)
    firsts = np.arange(low - low % width, high + 1, width)
    lasts, firsts[0] = firsts + width - 1, 0
    names = [f"{a:,}" if a == b else f"{a:,}–{b:,}" for a, b in zip(firsts, lasts, strict=True)]
    return [*names[:-1], f"{firsts[-1]:,}+"], firsts
