"""Builds the rows behind survival curves: one for each period of each profile of covariates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.analysis.predict.rows import Rows, read_rows
from mmmc_rs.analysis.predict.spec import NEW_UNITS
from mmmc_rs.analysis.predict.trials import trial_count, trials
from mmmc_rs.analysis.predict.unseen import inestimable
from mmmc_rs.data.episodes.periods import period_ends
from mmmc_rs.data.labels import spelling
from mmmc_rs.data.sources import column_names, load_table
from mmmc_rs.data.table import Table
from mmmc_rs.design.covariance.functions import matrix
from mmmc_rs.design.periods import EXPOSURE, PERIOD, Grid, period_grid
from mmmc_rs.design.random.grouping import Cells
from mmmc_rs.design.random.neighbours import Car
from mmmc_rs.design.random.roles import Roles
from mmmc_rs.design.random.terms import TermDesign, TermEncoder
from mmmc_rs.errors import ModelError, warn
from mmmc_rs.families import Family
from mmmc_rs.fit.fit import Fit
from mmmc_rs.util.arguments import one_of, whole_number
from mmmc_rs.util.arrays import Floats, Mask
from mmmc_rs.util.wording import first_few


@dataclass(frozen=True)
class Profiles:
    """Individuals followed through every period.

    Attributes:
        labels: What each profile is called.
        first: The first period's number.
        ends: The time at which each period ends.
        trials: An individual's trials in each period.
        rows: Profile by profile, and then period by period.
        new_units: What to do with a unit that they name and that was not fitted.
        averaged: The terms whose new units are averaged over instead.
        unknown: Profiles × periods: where the fitted rows cannot estimate the hazard.
    """

    labels: list[str]
    first: int
    ends: Floats
    trials: Floats
    rows: Rows
    new_units: str
    averaged: list[int]
    unknown: Mask


def read_profiles(
    fit: Fit,
    given: Any,
    periods: int | None,
    width: float | None,
    breaks: Sequence[float] | None,
    other_units: str,
    new_units: str,
) -> Profiles:
    """A term whose units are not given is left out, unless the population is wanted."""
    population = one_of("other_units", other_units, ("typical", "population")) == "population"
    one_of("new_units", new_units, NEW_UNITS)
    _check_family(fit.info.family)
    grid = fit.info.periods
    if not grid and fit.problem:
        grid = period_grid(fit.problem.design.table, fit.problem.response.arrays)
    first = 0 if grid.get("numbers", [1])[0] == 0 else 1
    ends = _ends(fit, grid, first, periods, width, breaks)
    if message := _other_grid(grid, first, ends, timed=width is not None or breaks is not None):
        warn(message)
    table, encoder = _table(given), fit.info.encoder
    owners = np.repeat(np.arange(table.size), len(ends))
    columns: dict[str, Any] = {name: c.iloc[owners] for name, c in table.columns.items()}
    columns[PERIOD] = np.tile(first + np.arange(len(ends)), table.size)
    widths = np.diff(ends, prepend=0)
    if _uses_exposure(fit):
        columns[EXPOSURE] = np.tile(widths, table.size)
    frame = pd.DataFrame({name: pd.Series(c).array for name, c in columns.items()})
    frame.index = (pd.RangeIndex(table.size) if table.index is None else table.index)[owners]
    named = [at for at, term in enumerate(encoder.terms) if _is_named(term, frame)]
    rows = read_rows(fit, frame, named, None, [])
    if rows.design.missing:
        raise ModelError(f"A profile lacks its {next(iter(rows.design.missing))}. Fill it in.")
    averaged, unknown = [], inestimable(fit, rows.design).reshape(-1, len(ends))
    if population:
        others = [at for at in range(len(encoder.terms)) if at not in named]
        # The rows are labelled by profile, so errors name the user's own rows.
        whole = load_table(frame, list(frame.columns))
        unseen = {at: _new_unit(encoder.terms[at], whole, len(ends)) for at in others}
        rows = Rows(replace(rows.design, table=whole), rows.terms | unseen)
        drawn = [at for at in named if new_units == "draw" and len(rows.terms[at].new_units)]
        averaged = drawn + others
    counts = _trials(fit, table, widths)
    return Profiles(_labels(table), first, ends, counts, rows, new_units, averaged, unknown)


def _ends(
    fit: Fit,
    grid: Grid,
    first: int,
    periods: int | None,
    width: float | None,
    breaks: Sequence[float] | None,
) -> Floats:
    if width is None and breaks is None and _uses_exposure(fit):
        raise ModelError(
            f"The model uses {EXPOSURE}, so the curves depend on the periods' lengths. Give "
            "the width= or the breaks= that you gave person_period."
        )
    if periods is None and breaks is None:
        if not grid:
            fit.training("Say how many periods= to follow.")
            raise ModelError(
                f"The formula has no column called {PERIOD!r} that numbers the periods. If the "
                "hazard is meant to be constant, say how many periods= to follow."
            )
        periods = int(grid["numbers"][-1]) + 1 - first
    count = None if periods is None else whole_number("periods", periods, 1, 10**5)
    return period_ends(count, 1 if width is None else width, breaks)


def _other_grid(grid: Grid, first: int, ends: Floats, *, timed: bool) -> str | None:
    """How the periods that were fitted differ from those that the curves follow, if they do."""
    numbers = np.array(grid.get("numbers", [first]))
    places = (numbers - first).astype(np.int64)
    if places[0] or (places != numbers - first).any() or np.gcd.reduce(places) > 1:
        return (
            f"The curves follow the periods {first}, {first + 1}, {first + 2} and so on, but those "
            f"fitted are {first_few([f'{number:g}' for number in numbers], 3)}. Number them in "
            "steps of 1 from the start of the curves."
        )
    if not timed or "least" not in grid:
        return None
    places = places[places < len(ends)]
    widths = np.diff(ends, prepend=0)[places]
    least, most = (np.array(grid[bound][: len(places)]) for bound in ("least", "most"))
    wrong = (least > widths * 1.0001) | ((most > 0) & (most < widths * 0.9999))
    if not wrong.any():
        return None
    at = wrong.argmax()
    return (
        f"Period {numbers[at]:g} lasts {widths[at]:g} on these curves, but its fitted rows have "
        f"an exposure of {least[at]:g}. Give the width= or the breaks= that you gave person_period."
    )


def _uses_exposure(fit: Fit) -> bool:
    family, encoder = fit.info.family, fit.info.encoder
    parts = [trial_count(family), *encoder.offsets, *encoder.fixed.expressions()]
    return any(EXPOSURE in part.columns() for part in parts if part)


def _trials(fit: Fit, profiles: Table, widths: Floats) -> Floats:
    """Only `exposure` is known to count time: a life table's trials count individuals."""
    family, columns = fit.info.family, {EXPOSURE: pd.Series(widths)}
    count = trial_count(family)
    for name in set(count.columns() if count else ()) - {EXPOSURE}:
        if name not in profiles.columns or len(given := np.unique(profiles.numbers(name))) > 1:
            raise ModelError(
                f"Give all profiles one value of {name}, an individual's trials in a period: "
                f"{{{name!r}: 1}} if it counts those at risk. If it counts time, give the periods' "
                f"width, or fit with that column called {EXPOSURE!r}."
            )
        columns[name] = pd.Series(np.repeat(given, len(widths)))
    counts = trials(family, Table(columns, len(widths)))
    return np.ones(len(widths)) if counts is None else counts


def _table(given: Any) -> Table:
    if given is None or (isinstance(given, Mapping) and not given):
        return Table({}, 1)
    if isinstance(given, Mapping):
        single = {k for k, v in given.items() if isinstance(v, str) or not np.iterable(v)}
        count = max((len(v) for k, v in given.items() if k not in single), default=1)
        given = {k: [v] * count if k in single else v for k, v in given.items()}
    table = load_table(given, column_names(given))
    if PERIOD in table.columns:
        raise ModelError(f"Each profile is followed through every period, so omit {PERIOD!r}.")
    if not table.size:
        raise ModelError("The profiles have no rows.")
    return table


def _labels(table: Table) -> list[str]:
    if table.index is not None and table.index.dtype.kind not in "iu":
        labels = [spelling(label) for label in table.index]
    else:
        parts = [[f"{name} = {spelling(v)}" for v in c] for name, c in table.columns.items()]
        labels = [", ".join(own) for own in zip(*parts, strict=True)] or ["all"]
    if len(set(labels)) < len(labels):
        labels = [f"{at}: {label}" for at, label in enumerate(labels, 1)]
    return labels


def _is_named(term: TermEncoder, frame: pd.DataFrame) -> bool:
    """Whether the profiles say which of a term's units they belong to."""
    needed = term.grouping.columns({})[0]
    lacking = [name for name in needed if name not in frame]
    if lacking and len(lacking) < len(needed) and not isinstance(term.grouping, Cells):
        raise ModelError(
            f"The profiles have only some of the columns of {term.grouping.name}. Add "
            f"{lacking[0]!r}, or remove the others."
        )
    return not lacking


def _new_unit(term: TermEncoder, table: Table, periods: int) -> TermDesign:
    """The term for an individual who belongs wholly to one new unit."""
    grouping = term.grouping
    if isinstance(grouping, Car | Roles) or term.covariates():
        raise ModelError(
            f"To average over the population, give the profiles the columns of {grouping.name}."
        )
    load_table(table.columns, [c for part in term.columns.expressions() for c in part.columns()])
    columns = term.columns.encode(table)
    # Cells such as school:period give the individual another unit in each period.
    count = periods if isinstance(grouping, Cells) and PERIOD in grouping.parts else 1
    return TermDesign(
        name=grouping.name,
        effects=[column.name for column in columns],
        units=term.units,
        new_units=pd.Index([f"(new {at})" for at in range(1, count + 1)]),
        starts=None,
        members=(len(term.units) + np.arange(len(table)) % count).astype(np.uint32),
        values=matrix(columns, len(table)),
        magnitudes=np.ones(len(columns)),
    )


def _check_family(family: Family) -> None:
    """Refuse a model that is not one of a hazard."""
    if not family.hazard:
        raise ModelError(
            "Survival curves need a binomial, multinomial or Poisson model of person-periods, "
            f"not a {family.name} one."
        )
    if family.left.response.function == "cbind":
        raise ModelError("For survival curves, write the response as event | trials(exposure).")
    if family.latent:
        raise ModelError("Survival curves need periods without correlated latent residuals.")
