"""Tables of unit effects."""

import numpy as np
import pandas as pd

from mmmc_rs.errors import ModelError
from mmmc_rs.fit.fit import Fit
from mmmc_rs.fit.mcmc.samples import Samples
from mmmc_rs.model.problem import ModelInfo
from mmmc_rs.util.arrays import Integers, chunks
from mmmc_rs.util.intervals import normal_interval, tails
from mmmc_rs.util.wording import suggest

MIN_DRAWS_FOR_QUANTILES = 400


def locate(info: ModelInfo, name: str) -> tuple[pd.Index, Integers]:
    """A classification's row labels, and where its effects (unit × column) are among them all."""
    terms = info.encoder.terms
    own = [at for at, term in enumerate(terms) if term.grouping.name == name]
    if not own:
        hint = suggest(name, [term.grouping.name for term in terms])
        raise ModelError(f"The model has no random term {name!r}.{hint}")
    units, columns = terms[own[-1]].units, [e for at in own for e in info.effects[at]]
    names = name.split(":") if units.nlevels == name.count(":") + 1 else [name]
    units = units.set_names(names)
    if len(columns) > 1:
        levels = [units.get_level_values(k).repeat(len(columns)) for k in range(units.nlevels)]
        effect = pd.Index(np.tile(columns, len(units)), name="effect")
        units = pd.MultiIndex.from_arrays([*levels, effect])
    return units, np.hstack([info.effect_places(at) for at in own])


def effects_table(fit: Fit, name: str, level: float) -> pd.DataFrame:
    """A classification's effects, with each column's units ranked from the lowest mean.

    Intervals come from a posterior's kept draws, or from the moments when those are too few.
    """
    (index, places), numbers = locate(fit.info, name), fit.numbers
    mean, sd = numbers.effect_mean[places], numbers.effect_sd[places]
    lower, upper = normal_interval(mean, sd, level)
    if isinstance(numbers, Samples):
        chains, kept, _ = numbers.effect_draws.shape
        if chains * kept >= MIN_DRAWS_FOR_QUANTILES:
            for units in chunks(len(places), 1 + (1 << 21) // (chains * kept)):
                draws = numbers.effect_draws[:, :, places[units]]
                lower[units], upper[units] = np.quantile(draws, tails(level), axis=(0, 1))
    rank = mean.argsort(axis=0, kind="stable").argsort(axis=0) + 1
    table = {"mean": mean, "sd": sd, "lower": lower, "upper": upper, "rank": rank}
    return pd.DataFrame({key: values.ravel() for key, values in table.items()}, index=index)
