"""car(): the areas of a map and their borders, from slot columns, an edge list or a matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.data.labels import Coded, as_integers, as_text, code, match, pool
from mmmc_rs.data.members import EXTREME, Members
from mmmc_rs.data.table import Table, numerals
from mmmc_rs.design.covariance.pairs import PairTable, misspelt, pair_keys
from mmmc_rs.design.random.grouping import Grouping, Memberships
from mmmc_rs.design.random.multiple import blanked, empty_labels, given_name
from mmmc_rs.errors import ModelError
from mmmc_rs.formula import Expression
from mmmc_rs.util.arrays import Floats, Integers
from mmmc_rs.util.wording import first_few, quoted

_WEIGHT = "weight"


@dataclass(frozen=True)
class Map:
    """Areas, and each border once: its two areas' places in `areas`, and its weight."""

    areas: pd.Index
    first: Integers
    second: Integers
    weights: Floats
    warnings: tuple[str, ...] = ()

    def odd_weight(self) -> float:
        """The typical weight, if it puts the variance on another scale than the effects; else 1."""
        typical = float(np.median(self.weights))
        return 1.0 if 1e-4 <= typical <= 1e4 else typical


@dataclass(frozen=True)
class Car(Grouping):
    """The arguments of car(). Its units are all areas of the map, with or without rows."""

    name: str
    area: str
    slots: tuple[str, ...]
    empty: tuple[str, ...] | None

    @classmethod
    def parse(cls, call: Expression) -> "Car":
        """Check the call's arguments."""
        (area,), named = call.arguments(("neighbours", "empty", "name"), count=1)
        slots = named["neighbours"].items() if "neighbours" in named else []
        if not all(part.column for part in (area, *slots)):
            raise ModelError(f"{call.text} takes columns, as in car(area, neighbours=[n1, n2]).")
        name = given_name(named) or f"{area.text}_car"
        return cls(name, area.text, tuple(slot.text for slot in slots), empty_labels(named))

    def columns(self, memberships: Memberships) -> tuple[list[str], list[str]]:
        return [self.area], []

    def labelled(self, memberships: Memberships) -> list[str]:
        return [self.area]

    def read(
        self, table: Table, memberships: Memberships, covariates: Sequence[Expression]
    ) -> Members:
        return Members(pool([table.labels(self.area)])[0])

    def read_map(self, table: Table, given: Any) -> Map:
        """The map, from the slot columns of every row or from the `given` neighbours."""
        if bool(self.slots) == (given is not None):
            raise ModelError(
                f"car({self.area}) needs its neighbours once: as car({self.area}, "
                f"neighbours=[n1, n2]), or as Model(..., neighbours={{{self.area!r}: edges}})."
            )
        own = table.labels(self.area).compact()
        if self.slots:
            return self._from_slots(table, own)
        matrix, labels = given if isinstance(given, tuple) and len(given) == 2 else (given, None)
        if isinstance(given, pd.DataFrame) and _is_square(given):
            matrix, labels = given.to_numpy(), given.index
        elif isinstance(given, list) and all(np.shape(edge) == (2,) for edge in given):
            given = pd.DataFrame(given, columns=["first", "second"])
        if hasattr(matrix, "tocoo") or isinstance(matrix, np.ndarray):
            return self._from_matrix(matrix, labels, own)
        return self._from_edges(given, own)

    def _from_slots(self, table: Table, own: Coded) -> Map:
        slots = [blanked(table.labels(slot), self.empty).compact() for slot in self.slots]
        own, *slots = pool([own, *slots])
        first = np.tile(own.codes, len(slots))
        second = np.concatenate([slot.codes for slot in slots])
        filled = (first >= 0) & (second >= 0)
        first, second = first[filled], second[filled]
        described = np.zeros(len(own.labels), bool)
        described[own.codes[own.codes >= 0]] = True
        if not described[second].all():
            unknown = first_few(own.labels[np.unique(second[~described[second]])].tolist())
            raise ModelError(
                f"The neighbours include {unknown}, which no row has as its {self.area}. If that "
                "marks an empty slot, say so, as in empty=0. Otherwise add a row for the area, "
                "with a missing response."
            )
        return self._checked(own.labels, first, second, np.ones(len(first)))

    def _from_edges(self, edges: Any, own: Coded) -> Map:
        pairs = PairTable.read(edges, "neighbours=", [_WEIGHT])
        _, first, second = pool([own, *pairs.ends])
        if len(first.codes) and (match(own.labels, pairs.ends[0].labels) < 0).all():
            raise ModelError(f"The edges in neighbours= name no {self.area} of the data.")
        weighted = _WEIGHT in pairs.table.columns
        weights = pairs.table.numbers(_WEIGHT) if weighted else np.ones(len(first.codes))
        one, other = first.codes, second.codes
        keys = pair_keys(one, other)
        if not np.intersect1d(keys[one < other], keys[one > other]).size:
            one, other, weights = np.append(one, other), np.append(other, one), np.tile(weights, 2)
        borders = self._checked(first.labels, one, other, weights)
        return replace(borders, warnings=self._missed(own.labels, pairs.ends[0].labels))

    def _missed(self, own: pd.Index, listed: pd.Index) -> tuple[str, ...]:
        """A warning if the areas that no edge names seem to be named otherwise, and not islands."""
        lost, spare = own[match(own, listed) < 0], listed[match(listed, own) < 0]
        if lost.empty:
            return ()
        numbers, known = numerals(own), numerals(listed)
        if alike := misspelt(own, listed):
            cause = f"The data have {alike[0]!r} where the edges have {alike[1]!r}"
        elif len(spare) and any(np.isin(numbers + step, known).all() for step in (-1, 1)):
            cause = "One of the data and the edges may count from 0, and the other from 1"
        elif len(lost) > max(2, len(own) / (10 if len(spare) else 2)):
            cause = f"The edges name {quoted((spare if len(spare) else listed).tolist(), 3)}"
        else:
            return ()
        return (
            f"No edge names {self.area} {quoted(lost.tolist())}, so each is an island with no "
            f"spatial effect. {cause}. Make the labels agree, or confirm an island by an edge "
            "whose weight is 0.",
        )

    def _from_matrix(self, matrix: Any, labels: Any, own: Coded) -> Map:
        from scipy import sparse

        listed = Coded(np.arange(len(own.labels)), pool([own])[0].labels)
        listed = listed if labels is None else code(labels, "neighbours")
        size = len(listed.codes)
        if matrix.shape != (size, size):
            raise ModelError(
                f"The neighbours' matrix has the shape {matrix.shape}, but there are {size:,} "
                f"labels of {self.area}. Give (matrix, labels), with a label for each of its rows."
            )
        if len(np.unique(listed.codes[listed.codes >= 0])) < size:
            raise ModelError("The labels of the neighbours' matrix must be distinct, not missing.")
        if (absent := match(own.labels, listed.labels) < 0).any():
            unknown = first_few(own.labels[absent].tolist())
            raise ModelError(f"The neighbours' matrix has no row for {self.area} {unknown}.")
        (listed,), entries = pool([listed.compact()]), sparse.csr_array(matrix, dtype=float).tocoo()
        ends = listed.codes[entries.row], listed.codes[entries.col]
        borders = self._checked(listed.labels, *ends, entries.data)
        seen = own.labels[pd.unique(own.codes[own.codes >= 0])]
        numbered = as_integers(listed.labels).dtype != object
        if labels is not None or numbered or seen.equals(listed.labels):
            return borders
        message = (
            f"The neighbours' matrix has no labels, so its rows were taken for {self.area} "
            f"{quoted(listed.labels.tolist())}, in alphabetical order. Give (matrix, labels)."
        )
        return replace(borders, warnings=(message,))

    def _checked(self, areas: pd.Index, first: Integers, second: Integers, weights: Floats) -> Map:
        """A map from borders that are each listed in both directions, perhaps repeatedly."""
        if not ((weights >= 0) & (weights < np.inf)).all():
            raise ModelError(f"The weights of the neighbours of {self.area} must be positive.")
        real = weights > 0
        first, second, weights = first[real], second[real], weights[real]
        if (first == second).any():
            own = first_few(areas[np.unique(first[first == second])].tolist())
            raise ModelError(f"{self.area} {own} is listed as its own neighbour. Remove that.")
        if len(first) and not 1 / EXTREME < weights.max() < EXTREME:
            raise ModelError(f"The neighbours of {self.area} have extreme weights. Rescale them.")
        if not len(first):
            raise ModelError(f"No {self.area} has a neighbour, so car() has nothing to smooth.")
        keys, kept = np.unique(first.astype(np.int64) << 32 | second, return_index=True)
        first, second, weights = first[kept], second[kept], weights[kept]
        mirror = pd.Index(keys).get_indexer(pd.Index(second.astype(np.int64) << 32 | first))
        faulty = (mirror < 0) | ~np.isclose(weights, weights[mirror], rtol=1e-9, atol=0)
        if faulty.any():
            at = faulty.argmax()
            a, b = areas[first[at]], areas[second[at]]
            fault = f"does not list {a}" if mirror[at] < 0 else "gives their border another weight"
            raise ModelError(
                f"Neighbours must be symmetric, but {self.area} {a} lists {b}, and {b} {fault}."
            )
        once = first < second
        return Map(areas, first[once], second[once], weights[once])


def _is_square(frame: pd.DataFrame) -> bool:
    """Whether a frame has the same labels on both axes, and is too wide to be an edge list."""
    return frame.shape[1] > 3 and as_text(frame.index).equals(as_text(frame.columns))
