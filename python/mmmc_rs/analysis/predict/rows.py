"""Reads the rows to predict, and lays results out beside them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.analysis.predict.trials import trial_count
from mmmc_rs.data.sources import column_names
from mmmc_rs.data.table import Table
from mmmc_rs.design.covariance.options import columns_of
from mmmc_rs.design.encoder import Design
from mmmc_rs.design.random.grouping import Memberships
from mmmc_rs.design.random.terms import TermDesign
from mmmc_rs.design.random.units import RESIDUAL
from mmmc_rs.engine.spec import Entries
from mmmc_rs.errors import ModelError
from mmmc_rs.fit.fit import Fit
from mmmc_rs.model.problem import ModelInfo
from mmmc_rs.util.arrays import Floats, Integers, Mask, entries_of, owners
from mmmc_rs.util.wording import suggest


@dataclass(frozen=True)
class Rows:
    """The usable rows of a table.

    Attributes:
        design: Their design.
        terms: The terms to include, by their places in the model.
    """

    design: Design
    terms: dict[int, TermDesign]

    @classmethod
    def of(cls, design: Design, terms: Iterable[int] | None = None) -> "Rows":
        """Rows whose design has every term, of which `terms` are wanted."""
        wanted = range(len(design.terms)) if terms is None else terms
        return cls(design, {at: design.terms[at] for at in wanted})

    @property
    def table(self) -> Table:
        """The rows themselves."""
        return self.design.table

    @property
    def index(self) -> pd.Index:
        """The labels of all the rows that were given, usable or not."""
        return pd.RangeIndex(self.table.size) if self.table.index is None else self.table.index

    @property
    def positions(self) -> Integers:
        """Where the usable rows are among all that were given."""
        return np.arange(len(self.table)) if self.table.positions is None else self.table.positions

    def take(self, places: Integers) -> "Rows":
        """Some of the usable rows, with only the terms that are included."""

        def own(values: Floats | None) -> Floats | None:
            return None if values is None else values[places]

        terms = {
            at: replace(t, **take_entries(t.starts, t.members, t.values, places))
            for at, t in self.terms.items()
        }
        design = replace(
            self.design,
            table=self.table.take(places),
            fixed=[replace(column, values=own(column.values)) for column in self.design.fixed],
            offset=own(self.design.offset),
            terms=list(terms.values()),
        )
        return Rows(design, terms)

    def with_new_units(self, terms: Iterable[int]) -> Mask:
        """Which rows have a unit that was not fitted, in any of some included terms."""
        found = np.zeros(len(self.table), bool)
        for term in (self.terms[at] for at in terms):
            new = term.members >= len(term.units)
            found[new if term.starts is None else owners(np.diff(term.starts))[new]] = True
        return found

    def spread(self, values: Floats) -> Floats:
        """Values for the usable rows, along the first axis, with NaN for the other rows."""
        if self.table.positions is None:
            return values
        whole = np.full((self.table.size, *values.shape[1:]), np.nan)
        whole[self.positions] = values
        return whole

    def labelled(self, values: Floats, columns: Sequence[str], name: str) -> Any:
        """Rows × columns as a DataFrame, or as a Series if the one column has no name."""
        if columns:
            return pd.DataFrame(self.spread(values), index=self.index, columns=list(columns))
        return pd.Series(self.spread(values[:, 0]), index=self.index, name=name)


def take_entries(starts: Any, members: Integers, values: Any, rows: Integers) -> Entries:
    """A term's entries in some rows. `values` may be flat, or have a row for each entry."""
    starts, entries = (None, rows) if starts is None else entries_of(starts, rows)
    if values is not None and len(members):
        values = values.reshape(len(members), -1)[entries].reshape(-1, *values.shape[1:])
    return {"starts": starts, "members": members[entries], "values": values}


def entry_products(term: TermDesign, part: slice, chosen: Mask | None = None) -> Floats:
    """Rows × k × k: Σ vv' over the entries of some rows, or over those that are `chosen`."""
    starts = np.arange(part.start, part.stop + 1)
    starts = starts if term.starts is None else term.starts[starts].astype(np.int64)
    entries = slice(starts[0], starts[-1])
    values = np.ones((starts[-1] - starts[0], 1)) if term.values is None else term.values[entries]
    values = values if chosen is None else values * chosen[entries, None]
    products = np.zeros((len(starts) - 1, values.shape[1], values.shape[1]))
    np.add.at(products, owners(np.diff(starts)), values[:, :, None] * values[:, None])
    return products


def chosen_terms(info: ModelInfo, effects: bool | str | Sequence[str]) -> list[int]:
    """The places of the terms that `effects=` asks for."""
    names = [term.grouping.name for term in info.encoder.terms]
    if isinstance(effects, bool | np.bool_):
        return list(range(len(names))) if effects else []
    wanted = [effects] if isinstance(effects, str) or not np.iterable(effects) else list(effects)
    for name in wanted:
        if name not in names:
            raise ModelError(
                f"effects= takes True, False or names of random terms, not {name!r}."
                + suggest(name, names)
            )
    return [at for at, name in enumerate(names) if name in wanted]


def variance_columns(info: ModelInfo, name: str) -> list[str]:
    """The columns that the variance of a term, or of the residual, depends on."""
    function = info.encoder.variance_functions.get(name)
    return columns_of(function.formula) if function else []


def observation_columns(info: ModelInfo) -> list[str]:
    """The columns that a new observation needs besides those of its mean."""
    count = trial_count(info.family)
    return (count.columns() if count else []) + variance_columns(info, RESIDUAL)


def residual_site_columns(info: ModelInfo) -> list[str]:
    """The columns that say which rows' residuals are correlated, and how far apart they are."""
    function = info.encoder.correlation_functions.get(RESIDUAL)
    return function.along + function.within if function else []


def read_rows(
    fit: Fit,
    data: Any,
    terms: list[int],
    memberships: Memberships | None,
    extra: Sequence[str],
    optional: Sequence[str] = (),
    remedy: str = "",
) -> Rows:
    """New rows, which must have the `extra` columns too; or for None, those that were fitted.

    The `optional` columns are read if they are there, and may have gaps. The `remedy` is for rows
    that lack a classification's columns.
    """
    if data is None:
        if memberships is not None:
            raise ModelError("memberships= describes new rows. Pass those as data.")
        return Rows.of(fit.training("Pass them, or new rows, as data.").design, terms)
    encoder = fit.info.encoder.restricted(terms)
    if isinstance(memberships, Mapping):
        memberships = {
            name: m for name, m in memberships.items() if not _left_out(fit, terms, name)
        }
    memberships = {} if memberships is None else memberships
    names, sites = [term.grouping.name for term in encoder.terms], fit.info.sites
    of_units = [column for name in names for column in variance_columns(fit.info, name)]
    optional = [*optional, *(c for name in names if name in sites for c in sites[name].fitted)]
    present = column_names(data)
    extra = [*extra, *(column for column in of_units if column in present)]
    try:
        table = encoder.load(data, memberships, extra + [c for c in optional if c in present])
    except ModelError as error:
        grouped = {c for term in encoder.terms for c in term.grouping.columns(memberships)[0]}
        if not remedy or not any(f"no column {column!r}" in str(error) for column in grouped):
            raise
        raise ModelError(f"{error} {remedy}") from None
    missing: dict[str, Mask] = {column: table.missing(column) for column in extra}
    design = encoder.encode(table, memberships, missing)
    return Rows(design, dict(zip(terms, design.terms, strict=True)))


def _left_out(fit: Fit, terms: list[int], name: str) -> bool:
    places = [at for at, t in enumerate(fit.info.encoder.terms) if t.grouping.name == name]
    return bool(places) and not set(places) & set(terms)
