"""Which units each row belongs to, and with what weights: the form all memberships reach."""

from dataclasses import dataclass, field, replace

import numpy as np

from mmmc_rs.data.labels import Coded
from mmmc_rs.data.table import Table
from mmmc_rs.util.arrays import Floats, Integers, Mask, chunks, owners, starts_of

EXTREME = 1e100
"""A variance for weights beyond this, or below its inverse, is too near overflow."""
_ROUNDING = 5e-3


@dataclass(frozen=True)
class Members:
    """Entries in row order. A unit may appear twice in a row.

    Attributes:
        units: Each entry's unit.
        counts: Entries in each row; None means one each, with code -1 where it is missing.
        weights: Each entry's weight; None means 1.
        covariates: Each entry's value of an mmc() call, by the call's text.
        optional: Whether a row may have no member.
        notes: What the model's description should say about them.
    """

    units: Coded
    counts: Integers | None = None
    weights: Floats | None = None
    covariates: dict[str, Floats] = field(default_factory=dict)
    optional: bool = False
    notes: tuple[str, ...] = ()

    def missing(self) -> Mask:
        """The rows that cannot be used for want of a member."""
        if self.counts is None:
            return self.units.codes < 0
        return (self.counts == 0) & (not self.optional)

    def select(self, rows: Mask) -> "Members":
        """The members of some rows."""
        if self.counts is None:
            return self._entries(rows, None)
        return self._entries(np.repeat(rows, self.counts), self.counts[rows])

    def without(self, empty: Mask) -> "Members":
        """Drop some entries of a multiple membership."""
        assert self.counts is not None
        if not empty.any():
            return self
        lost = np.bincount(owners(self.counts)[empty], minlength=len(self.counts))
        return self._entries(~empty, self.counts - lost)

    def row_sums(self, values: Floats) -> Floats:
        """Add up a value of each entry within rows."""
        assert self.counts is not None
        filled = self.counts > 0
        sums = np.zeros(len(filled))
        sums[filled] = np.add.reduceat(values, starts_of(self.counts)[:-1][filled])
        return sums

    def refuse(self, table: Table, faulty: Mask, problem: str, remedy: str) -> None:
        """Raise an error that names the rows of any `faulty` entries."""
        assert self.counts is not None
        if faulty.any():
            table.refuse_rows(owners(self.counts)[faulty], problem, remedy)

    def weighted(self, table: Table, name: str, *, scale: bool) -> "Members":
        """Check the weights, drop entries without any, and scale each row's to sum to 1."""
        assert self.counts is not None
        if self.weights is None:
            if not scale:
                return replace(self, optional=True)
            return replace(self, weights=np.repeat(1 / np.maximum(self.counts, 1), self.counts))
        self.refuse(
            table,
            ~np.isfinite(self.weights),
            f"A member of {name} has a missing or infinite weight",
            "Give it a weight, or 0 if the slot is empty.",
        )
        if scale:
            self.refuse(
                table,
                self.weights < 0,
                f"A member of {name} has a negative weight",
                "Correct it, or use scale=False to take weights as given.",
            )
        else:
            problem = f"A member of {name} has too large a weight"
            self.refuse(table, abs(self.weights) > EXTREME, problem, "Rescale the weights.")
        members = self.without(self.weights == 0)
        return members._scaled(name) if scale else replace(members, optional=True)

    def _scaled(self, name: str) -> "Members":
        assert self.counts is not None and self.weights is not None
        with np.errstate(over="ignore"):
            given, sums = self.weights, self.row_sums(self.weights)
        low, high = sums.min(initial=np.inf, where=self.counts > 0), sums.max(initial=0)
        notes = self.notes
        if low < 1 - _ROUNDING or high > 1 + _ROUNDING:
            total = f"{low:.4g}" if f"{low:.4g}" == f"{high:.4g}" else f"{low:.4g} to {high:.4g}"
            notes += (f"The weights of {name} summed to {total} in a row, and were scaled to 1.",)
        if np.isinf(high):
            given = given * np.repeat(np.where(np.isinf(sums), 2.0**-64, 1), self.counts)
            sums = self.row_sums(given)
        weights = np.repeat(sums, self.counts)
        return replace(self, weights=np.divide(given, weights, out=weights), notes=notes)

    def _entries(self, kept: Mask, counts: Integers | None) -> "Members":
        return replace(
            self,
            units=Coded(self.units.codes[kept], self.units.labels),
            counts=counts,
            weights=None if self.weights is None else self.weights[kept],
            covariates={text: values[kept] for text, values in self.covariates.items()},
        )


def merge_repeats(
    counts: Integers, units: Integers, values: Floats
) -> tuple[Integers, Integers, Floats]:
    """Sort each row's entries by unit, and add the `values` (entries × k) of a repeated unit."""
    starts = starts_of(counts)
    merged_counts = np.empty(len(counts), np.int32)
    merged_units, merged_values = np.empty_like(units), np.empty_like(values)
    end = 0
    for rows in chunks(len(counts), 1 << 14):
        entries = slice(starts[rows.start], starts[rows.stop])
        keys = owners(counts[rows]).astype(np.int64) << 32 | units[entries]
        order = np.argsort(keys, kind="stable")
        keys, block = keys[order], values[entries].take(order, axis=0)
        first = np.flatnonzero(np.diff(keys, prepend=-1))
        if len(first) < len(keys):
            keys, block = keys[first], np.add.reduceat(block, first)
        merged_counts[rows] = np.bincount(keys >> 32, minlength=rows.stop - rows.start)
        merged_units[end : end + len(keys)] = keys & 0xFFFFFFFF
        merged_values[end : end + len(keys)] = block
        end += len(keys)
    return merged_counts, merged_units[:end], merged_values[:end]
