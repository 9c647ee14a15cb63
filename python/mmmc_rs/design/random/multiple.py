"""mm(): multiple membership from slot columns, or from one column of lists."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mmmc_rs.data.labels import Coded, as_integers, match, pool, recode, spelling
from mmmc_rs.data.lists import flatten
from mmmc_rs.data.members import Members
from mmmc_rs.data.table import Table
from mmmc_rs.design.expressions.evaluation import evaluate
from mmmc_rs.design.random.grouping import Grouping, Memberships
from mmmc_rs.errors import ModelError
from mmmc_rs.formula import Expression
from mmmc_rs.util.arrays import Floats, Integers, Mask, chunks

_NO_UNIT = "Name the unit, or make its weight 0."


@dataclass(frozen=True)
class MultipleMembership(Grouping):
    """The arguments of mm(). `empty` is None when not given, and () when given as None."""

    name: str
    slots: tuple[str, ...]
    weights: tuple[Expression, ...]
    sep: str | None
    scale: bool
    empty: tuple[str, ...] | None

    @classmethod
    def parse(cls, call: Expression) -> "MultipleMembership":
        """Check the call's arguments."""
        unnamed, named = call.arguments(("weights", "sep", "scale", "empty", "name"))
        if not all(slot.column for slot in unnamed):
            raise ModelError(f"{call.text} must list columns, and then named options.")
        slots = tuple(slot.text for slot in unnamed)
        weights = tuple(named["weights"].items()) if "weights" in named else ()
        if "weights" in named and len(weights) != len(slots):
            raise ModelError(f"{call.text} needs one weight for each of its {len(slots)} columns.")
        sep = named["sep"].literal() if "sep" in named else None
        if sep is not None and not (isinstance(sep, str) and sep and len(slots) == 1):
            raise ModelError(f'In {call.text}, sep= splits one column, as in mm(g, sep=";").')
        scale = named["scale"].literal() if "scale" in named else True
        if not isinstance(scale, bool):
            raise ModelError(f"In {call.text}, scale= must be True or False.")
        name = given_name(named) or _stem(slots)
        return cls(name, slots, weights, sep, scale, empty_labels(named))

    def columns(self, memberships: Memberships) -> tuple[list[str], list[str]]:
        return [*self.slots, *(name for weight in self.weights for name in weight.columns())], []

    def labelled(self, memberships: Memberships) -> list[str]:
        return list(self.slots)

    def delimited(self, covariates: Sequence[Expression]) -> list[str]:
        parts = [*self.weights, *(call.arguments()[0][0] for call in covariates)]
        return [*self.slots, *(part.column for part in parts if part.column)] if self.sep else []

    def warnings(self, table: Table) -> list[str]:
        if not self.empty or not all(table.columns[s].dtype == "category" for s in self.slots):
            return []
        labels = pool([table.labels(slot) for slot in self.slots])[0].labels
        if (match(pd.Index(self.empty, dtype=object), labels) >= 0).any():
            return []
        return [
            f"No slot of {self.name} holds {self.empty[0]!r}. If that code has a value label, give "
            "the label as empty=, or read the file with labels=False."
        ]

    def takes(self, covariate: Expression) -> bool:
        return len(covariate.arguments()[0]) == len(self.slots)

    def read(
        self, table: Table, memberships: Memberships, covariates: Sequence[Expression]
    ) -> Members:
        read = self._read_slots if len(self.slots) > 1 else self._read_lists
        return read(table, covariates).weighted(table, self.name, scale=self.scale)

    def _read_slots(self, table: Table, covariates: Sequence[Expression]) -> Members:
        slots = pool([blanked(table.labels(slot), self.empty) for slot in self.slots])
        self._check_value_labels(table)
        self._check_padding(slots)
        self._check_spellings(slots[0].labels)
        filled = np.column_stack([slot.codes >= 0 for slot in slots])
        weights = [_by_row(weight, table) for weight in self.weights]
        for k, weight in enumerate(weights):
            if self.weights[k].columns():
                problem = f"{self.weights[k].text} gives a weight, but {self.slots[k]} has no unit"
                table.refuse(~filled[:, k] & ((weight > 0) | (weight < 0)), problem, _NO_UNIT)
        return Members(
            Coded(_gather([slot.codes for slot in slots], filled), slots[0].labels),
            filled.sum(axis=1, dtype=np.int32),
            _gather(weights, filled) if weights else None,
            {
                call.text: _gather([_by_row(part, table) for part in call.arguments()[0]], filled)
                for call in covariates
            },
        )

    def _read_lists(self, table: Table, covariates: Sequence[Expression]) -> Members:
        counts, items = flatten(table, self.slots[0], self.sep)
        units = blanked(items.labels(self.slots[0]), self.empty)
        if self.sep is not None:
            units = Coded(units.codes, as_integers(units.labels))
        self._check_spellings(units.labels)
        members = Members(
            pool([units])[0],
            counts,
            covariates={
                call.text: self._alongside(call.arguments()[0][0], table, counts)
                for call in covariates
            },
        )
        blank = units.codes < 0
        if self.weights:
            weights = self._alongside(self.weights[0], table, counts)
            problem = f"{self.weights[0].text} gives a weight, but {self.slots[0]} has no unit"
            members.refuse(table, blank & (np.abs(weights) > 0), problem, _NO_UNIT)
            members = replace(members, weights=weights)
        return members.without(blank)

    def _alongside(self, values: Expression, table: Table, counts: Integers) -> Floats:
        """A column of lists that has a number for each member."""
        if not values.column:
            raise ModelError(f"{values.text} must be a plain column, like {self.slots[0]}.")
        found, items = flatten(table, values.column, self.sep)
        problem = f"{values.column} and {self.slots[0]} list different numbers of values"
        table.refuse(found != counts, problem, "Give one value for each member.")
        return items.numbers(values.column)

    def _check_spellings(self, labels: pd.Index) -> None:
        """A slot that had gaps was a float before it became text, and so spells 7 as "7.0"."""
        if labels.dtype != object:
            return
        stems = labels[labels.str.fullmatch(r"-?\d+\.0")].str.removesuffix(".0")
        if len(both := stems[stems.isin(labels)]):
            raise ModelError(
                f"The members of {self.name} include both {both[0]!r} and '{both[0]}.0', which as "
                "text would be two units. Store the labels as numbers, or spell them alike."
            )

    def _check_value_labels(self, table: Table) -> None:
        """Stata and SPSS label each column apart, and may leave a unit's code in another slot."""
        named = [
            s for s in self.slots if table.columns[s].dtype == "category" and table.holds_words(s)
        ]
        coded = [
            s for s in self.slots if named and table.is_numeric(s) and not table.missing(s).all()
        ]
        if coded and len(blanked(table.labels(coded[0]), self.empty).labels):
            raise ModelError(
                f"{named[0]} names its units and {coded[0]} numbers them, so none would match. "
                "If the names are value labels, read the file with labels=False."
            )

    def _check_padding(self, slots: list[Coded]) -> None:
        if self.weights or self.empty is not None:
            return
        labels = slots[0].labels
        zero = np.flatnonzero(labels == ("0" if labels.dtype == object else 0))
        found = [len(zero) and (slot.codes == zero[0]).any() for slot in slots]
        if any(found) and not found[0]:
            raise ModelError(
                f"The label 0 appears in {self.slots[found.index(True)]} but never in "
                f"{self.slots[0]}, so it probably marks an empty slot. Add empty=0 to mm(), "
                "or empty=None if 0 is a real unit."
            )


def given_name(named: dict[str, Expression]) -> str:
    """The text of a call's name=, if it has that option."""
    return named["name"].column or str(named["name"].literal()) if "name" in named else ""


def empty_labels(named: dict[str, Expression]) -> tuple[str, ...] | None:
    """The labels that a call's empty= lists, if it has that option."""
    if "empty" not in named:
        return None
    labels = [item.literal() for item in named["empty"].items()]
    return tuple({spelling(label): 0 for label in labels if label is not None})


def blanked(slot: Coded, empty: tuple[str, ...] | None) -> Coded:
    """A slot column in which the `empty` labels are missing."""
    if not empty:
        return slot
    real = match(slot.labels, pd.Index(empty, dtype=object)) < 0
    return Coded(recode(slot.codes, np.where(real, np.cumsum(real) - 1, -1)), slot.labels[real])


def _stem(slots: Sequence[str]) -> str:
    """What the names share before their numbering, as "neigh" in neigh1 and neigh_2."""
    shared = os.path.commonprefix(list(slots))  # noqa: RUF071 (these are not paths)
    inside_a_word = shared[-1:].isalpha() and any(
        slot[len(shared) : len(shared) + 1].islower() and len(slot) > len(shared) + 1
        for slot in slots
    )
    if len(slots) == 1 or inside_a_word:
        shared = shared.rpartition("_")[0] if inside_a_word else ""
    return shared.rstrip("0123456789").rstrip("_. ") or slots[0]


def _by_row(expression: Expression, table: Table) -> Floats:
    """A slot's weights or covariates, which cannot use a transform that learns from the rows."""
    state: dict[str, object] = {}
    values = evaluate(expression, table, state)
    if state:
        raise ModelError(f"{expression.text} would differ between slots. Compute it beforehand.")
    return values


def _gather(slots: Sequence[np.ndarray], filled: Mask) -> np.ndarray:
    """The values in the filled slots, row by row."""
    values = np.empty(np.count_nonzero(filled), slots[0].dtype)
    end = 0
    for rows in chunks(len(filled), 1 << 14):
        block = np.column_stack([slot[rows] for slot in slots])[filled[rows]]
        values[end : end + len(block)] = block
        end += len(block)
    return values
