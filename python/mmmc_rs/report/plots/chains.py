"""Each chain's trace, density and autocorrelation."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from mmmc_rs.errors import ModelError
from mmmc_rs.fit.mcmc.samples import Samples
from mmmc_rs.model.problem import ModelInfo
from mmmc_rs.report.plots.canvas import COLOURS, GREY, PLAIN, Canvas, label, opened
from mmmc_rs.report.plots.selection import Wanted, select
from mmmc_rs.report.plots.smoothing import autocorrelation, density
from mmmc_rs.util.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DEFAULT_ROWS = 10
_MOST_ROWS = 100


def traces(info: ModelInfo, samples: Samples, wanted: Wanted, canvas: Canvas) -> "Figure":
    """A row for each parameter; by default, for the estimated ones that mix worst."""
    names, ess, r_hat = info.names, *(samples.diagnostics[k] for k in ("ess_bulk", "r_hat"))
    estimated = [j for j, name in enumerate(names) if name not in info.known]
    if wanted is None:
        worst = sorted(estimated, key=lambda j: np.nan_to_num(ess[j]))[:DEFAULT_ROWS]
        chosen = sorted(worst) or [0]
    else:
        chosen = [names.index(name) for name in select(wanted, names)]
    if len(chosen) > _MOST_ROWS:
        raise ModelError(f"One figure holds {_MOST_ROWS} traces, not {len(chosen):,}. Name fewer.")
    headings = [label(names[j], 48) for j in chosen]
    height = 0.6 + sum(1.35 + 0.17 * heading.count("\n") for heading in headings)
    figure = canvas.figure(9.5, height)
    grid = figure.subplots(len(chosen), 3, squeeze=False, width_ratios=[2, 1, 1])
    for row, j, heading in zip(grid, chosen, headings, strict=True):
        _draw(row, samples.draws[:, :, j])
        row[0].set_title(heading, loc="left", fontsize=10, **PLAIN)
        if names[j] not in info.known and np.isfinite(ess[j]):
            row[2].set_title(f"ESS {ess[j]:,.0f}, R-hat {r_hat[j]:.3f}", loc="right", fontsize=8)
    for ax, text in zip(grid[-1], ("Draw", "Density", "Autocorrelation, by lag"), strict=True):
        ax.set_xlabel(text)
    if wanted is None and len(chosen) < len(estimated):
        figure.suptitle(f"The {len(chosen)} of {len(estimated):,} parameters with the lowest ESS")
    return figure


def _draw(row: Iterable["Axes"], chains: Floats) -> None:
    trace, spread, lagged = map(opened, row)
    correlations = autocorrelation(chains)
    faded = np.flatnonzero(~(correlations.mean(axis=0) > 0.05))
    lags = int(np.clip(2 * faded[0] if len(faded) else 500, 20, 500))
    for at, chain in enumerate(chains):
        colour = COLOURS[at % len(COLOURS)]
        trace.plot(chain, color=colour, lw=0.4, alpha=0.7, rasterized=True)
        spread.plot(*density(chain), color=colour, lw=1)
        lagged.plot(correlations[at, : lags + 1], color=colour, lw=1)
    trace.margins(x=0)
    spread.set(yticks=[], ylim=(0, None))
    spread.spines["left"].set_visible(False)
    spread.locator_params(axis="x", nbins=3)
    lagged.axhline(0, color=GREY, lw=0.8, zorder=1)
    lagged.set_ylim(min(-0.2, lagged.get_ylim()[0]), 1.05)
    for ax in (trace, spread, lagged):
        ax.tick_params(labelsize=8)
        for axis in (ax.xaxis, ax.yaxis):
            axis.get_offset_text().set_fontsize(8)
