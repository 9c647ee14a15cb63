"""Random terms: from members and effect columns to the sparse matrix Z."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mmmc_rs.data.labels import match_units, recode
from mmmc_rs.data.members import Members, merge_repeats
from mmmc_rs.data.table import Table
from mmmc_rs.design.fixed.columns import ColumnEncoder
from mmmc_rs.design.random.grouping import Cells, Grouping
from mmmc_rs.design.random.multiple import MultipleMembership
from mmmc_rs.design.random.neighbours import Car
from mmmc_rs.design.random.roles import Roles
from mmmc_rs.errors import ModelError
from mmmc_rs.formula import Expression, RandomTerm, Term
from mmmc_rs.formula.expression import CROSSINGS, RELABELLINGS
from mmmc_rs.machine import require_memory
from mmmc_rs.util.arrays import Floats, Integers, chunks, owners, starts_of

MAX_EFFECTS = 100

GROUPINGS: dict[str, Callable[[Expression], Grouping]] = {
    "mm": MultipleMembership.parse,
    "car": Car.parse,
}
"""The calls that can stand after a bar."""


@dataclass(frozen=True)
class TermDesign:
    """One term's part of Z, by rows.

    Attributes:
        name: The classification's name, which several terms may share.
        effects: The names of its k columns.
        units: The labels of the units known from training.
        new_units: Labels not met in training. Their codes follow those of `units`.
        starts: Row i owns entries starts[i]..starts[i+1]; None means one each.
        members: Each entry's unit; none is twice in a row.
        values: Weight times covariate, entries × k; None means all ones.
        magnitudes: The root mean square of each effect's covariate.
        weight: The mean total of a row's weights, without their signs.
    """

    name: str
    effects: list[str]
    units: pd.Index
    new_units: pd.Index
    starts: Integers | None
    members: Integers
    values: Floats | None
    magnitudes: Floats
    weight: float = 1.0

    def is_oddly_weighted(self) -> bool:
        """Whether its variance is on quite another scale than the response's."""
        return 0 < self.weight < 1e-2 or self.weight > 1e4


@dataclass
class TermEncoder:
    """A random term, with the units and the effect columns that it learnt."""

    grouping: Grouping
    columns: ColumnEncoder
    correlated: bool
    units: pd.Index

    @classmethod
    def untrained(cls, terms: Sequence[RandomTerm]) -> list["TermEncoder"]:
        """An encoder for each parsed term, or for each set of terms that share an ID."""
        sets: dict[str | int, list[RandomTerm]] = {}
        for at, term in enumerate(terms):
            sets.setdefault(term.shared or at, []).append(term)
        return [
            cls(_joined(own), ColumnEncoder(own[0].effects), own[0].correlated, pd.Index([]))
            for own in sets.values()
        ]

    def covariates(self) -> list[Expression]:
        """The mmc() calls among its effects."""
        return [call for part in self.columns.expressions() for call in part.member_covariates()]

    def encode(self, table: Table, members: Members, *, learning: bool = False) -> TermDesign:
        """Build Z for rows without missing values."""
        coded = members.units.compact()
        if learning and not isinstance(self.grouping, Car):
            self.units = coded.labels
        codes, new_units = self._known_first(coded.codes, coded.labels)
        effects, values, magnitudes = self.values(table, members, learning)
        if isinstance(self.grouping, Roles) and values is not None:
            effects, values, magnitudes = self.grouping.separate(
                members, effects, values, magnitudes
            )
        starts = None
        if members.counts is not None:
            values = np.ones((len(codes), 1)) if values is None else values
            counts, codes, values = merge_repeats(members.counts, codes, values)
            starts = None if (counts == 1).all() else starts_of(counts).astype(np.uint32)
            values = None if values.shape[1] == 1 and (values == 1).all() else values
        name, weight = self.grouping.name, 1.0
        if learning and (weights := members.weights) is not None:
            parts = chunks(len(weights), 1 << 20)
            weight = sum(float(np.abs(weights[part]).sum()) for part in parts) / len(table)
        entries = starts, codes.view(np.uint32), values
        return TermDesign(name, effects, self.units, new_units, *entries, magnitudes, weight)

    def _known_first(self, codes: Integers, labels: pd.Index) -> tuple[Integers, pd.Index]:
        if labels is self.units:
            return codes, labels[:0]
        places = match_units(labels, self.units)
        new = places < 0
        places[new] = len(self.units) + np.arange(new.sum())
        return recode(codes, places), labels[new]

    def values(
        self, table: Table, members: Members, learning: bool
    ) -> tuple[list[str], Floats | None, Floats]:
        """The effects' names, each entry's values, and the root mean square of each covariate."""
        spread = None
        if members.counts is not None and self.covariates():
            table = table.take(owners(members.counts)).with_derived(members.covariates)
        elif members.counts is not None:
            spread = members.counts
        columns = self.columns.encode(table, learning=learning)
        names, weights = [column.name for column in columns], members.weights
        if len(columns) == 1 and columns[0].values is None:
            return names, None if weights is None else weights[:, None], np.ones(1)
        name, entries = self.grouping.name, len(members.units.codes)
        remedy = f"For a variance over many levels g, write (1 | {name}:g)."
        if len(columns) > MAX_EFFECTS:
            raise ModelError(f"A term of {name} has more than {MAX_EFFECTS} effects. {remedy}")
        require_memory(16.0 * entries * len(columns), f"The effects of {name}", remedy)
        values, magnitudes = np.ones((entries, len(columns))), np.ones(len(columns))
        for k, column in enumerate(columns):
            if column.values is not None:
                values[:, k] = column.values if spread is None else np.repeat(column.values, spread)
                magnitudes[k] = np.linalg.norm(column.values) / np.sqrt(max(len(table), 1))
        if weights is not None:
            values *= weights[:, None]
        return names, values, magnitudes


def _joined(terms: list[RandomTerm]) -> Grouping:
    roles, name = tuple(_grouping(term.grouping) for term in terms), str(terms[0].shared)
    if len(terms) == 1:
        return roles[0]
    if len({frozenset(term.effects) for term in terms}) > 1 or len(
        {role.name for role in roles}
    ) < len(roles):
        raise ModelError(
            f"Terms with the ID {name} need the same effects and different classifications, as in "
            f"(1 | {name} | sender) + (1 | {name} | receiver)."
        )
    for role in roles:
        if isinstance(role, Car) or (isinstance(role, Cells) and len(role.parts) > 1):
            raise ModelError(f"The ID {name} joins columns and memberships, not {role.name}.")
    return Roles(name, roles)


def _grouping(parts: Term) -> Grouping:
    if len(parts) == 1 and parts[0].function in GROUPINGS:
        return GROUPINGS[parts[0].function](parts[0])
    names = [name for part in parts for name in _cell_columns(part)]
    return Cells(":".join(names), tuple(names))


def _cell_columns(part: Expression) -> list[str]:
    """The columns whose combinations `part` stands for."""
    if part.column:
        return [part.column]
    if part.function in GROUPINGS:
        raise ModelError(f"{part.text} cannot be nested or form cells. Give it its own term.")
    if part.function in CROSSINGS:
        crossed = [own for own in part.arguments(("sep", "drop"))[0] if not own.is_text]
    elif part.function in (*RELABELLINGS, "gr"):
        crossed = part.arguments(count=1)[0]
    else:
        crossed = []
    if not crossed:
        raise ModelError(
            f"After a bar comes a column or a membership, not {part.text}. For cells write a:b; "
            "compute any other grouping beforehand."
        )
    return [name for own in crossed for name in _cell_columns(own)]
