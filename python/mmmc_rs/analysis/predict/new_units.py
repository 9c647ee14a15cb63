"""Draws the new units of a correlated term, given the effects of the fitted units near them."""

import contextlib
from dataclasses import replace

import numpy as np
import pandas as pd

from mmmc_rs.analysis.predict.neighbours import parts
from mmmc_rs.data.labels import as_text
from mmmc_rs.data.table import Table
from mmmc_rs.design.random.terms import TermDesign
from mmmc_rs.design.random.units import unit_table
from mmmc_rs.errors import ModelError, warn
from mmmc_rs.fit.draws import Draws, root, standard_normal
from mmmc_rs.machine import require_memory
from mmmc_rs.model.problem import ModelInfo
from mmmc_rs.util.arrays import Floats, Integers
from mmmc_rs.util.wording import counted, first_few, quoted


def stream_keys(at: int, labels: pd.Index) -> Integers:
    """A new unit's random stream follows its term and label, so no row depends on the others."""
    levels = [as_text(labels.get_level_values(k)) for k in range(labels.nlevels)]
    texts = [f"{at} " + "\n".join(own) for own in zip(*levels, strict=True)]
    return pd.util.hash_array(np.array(texts, object), categorize=False)


def warn_of_new_units(term: TermDesign, fitted_rows: int) -> None:
    """A unit or two may be made up on purpose. More than half are likely spelt another way."""
    new, known = term.new_units, term.units
    if not len(new) or len(known) >= fitted_rows:
        return
    count = int(np.count_nonzero(np.bincount(term.members)))
    coded = new.dtype.kind in "if" and known.dtype.kind == "O"
    if 2 * len(new) > count and (len(new) > 2 or coded):
        message = (
            f"{len(new):,} of the {counted(count, 'unit')} of {term.name} in these rows did not "
            f"occur in the fit, and so count as new: {quoted(new[:3].tolist())}, where the fit has "
            f"{quoted(known[:3].tolist())}. If they are not new, label them as the fit does."
        )
        warn(message)


def described(info: ModelInfo, term: TermDesign, table: Table, new: Integers) -> Table | None:
    """The columns that place the units numbered `new`: from `units=`, or else from their rows."""
    sites, labels = info.sites[term.name], term.new_units[new - len(term.units)]
    columns, alone = list(sites.fitted), replace(term, units=labels)
    if sites.listed or not columns:
        with contextlib.suppress(ModelError):
            return unit_table(alone, columns, table, sites.listed)
    if term.starts is None and set(columns) <= set(table.columns):
        rows = np.flatnonzero(term.members >= len(term.units))
        alone, own = (
            replace(alone, members=np.searchsorted(new, term.members[rows])),
            table.take(rows),
        )
        if not any(own.missing(column).any() for column in columns):
            return unit_table(alone, columns, own, None)
    remedy = "Give the rows those columns" if term.starts is None else "List it in units="
    message = (
        f"The new {term.name} {first_few(labels.tolist())} has no {quoted(columns)}, so it is "
        f"drawn without regard to the units with which it is correlated. {remedy}."
    )
    warn(message)
    return None


def related_effects(
    info: ModelInfo, at: int, new: Table, keys: Integers, draws: Draws, seed: int, joint: bool
) -> Floats:
    """New units × effects × draws, for the table that `described` gave."""
    term, places = info.encoder.terms[at], info.effect_places(at)
    name, shape = term.grouping.name, (places.shape[1], len(draws))
    size = 24.0 * len(new) * shape[0] * shape[1]
    require_memory(size, f"The new units of {name}", "Predict fewer rows at a time.")
    labels = term.units.to_flat_index()
    fitted = Table(info.sites[name].fitted | {name: pd.Series(labels)}, len(labels), labels)
    roots = root(draws.covariance(name, info.effects[at]))
    found = np.empty((len(new), *shape))

    def sds(units: Table) -> Floats | float:
        function = info.encoder.variance_functions.get(name)
        if not function or not len(units):
            return 1.0
        variances = function.evaluate(units, draws.parameters).T
        if (variances < 0).any():
            raise ModelError(f"The variance function of {name} is negative for some new units.")
        return np.sqrt(variances)[:, None]

    for part in parts(info, name, fitted, new, draws, joint=joint):
        given = draws.effect_values(places[part.sources], seed) / sds(fitted.take(part.sources))
        noise = [standard_normal([seed, key], shape, not joint) for key in keys[part.targets]]
        means, deviations = part.condition(given, np.array(noise))
        effects = means + np.einsum("sab,ubs->uas", roots, deviations)
        found[part.targets] = effects * sds(new.take(part.targets))
    return found
