"""Turns any table into a model's numeric design, with everything that training taught it."""

import ast
import copy
import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from mmmc_rs.data.labels import labels_from_state, labels_to_state
from mmmc_rs.data.members import Members
from mmmc_rs.data.membership import Membership
from mmmc_rs.data.sources import column_names, load_table
from mmmc_rs.data.table import Table
from mmmc_rs.design.covariance.dependence import Dependence
from mmmc_rs.design.covariance.functions import Function
from mmmc_rs.design.expressions.evaluation import State, evaluate_finite
from mmmc_rs.design.fixed.columns import Column, ColumnEncoder
from mmmc_rs.design.fixed.scaling import Scaling, learn_scaling
from mmmc_rs.design.random.grouping import Cells, Grouping, Memberships
from mmmc_rs.design.random.roles import Roles
from mmmc_rs.design.random.terms import TermDesign, TermEncoder
from mmmc_rs.design.random.units import RESIDUAL
from mmmc_rs.errors import ModelError
from mmmc_rs.formula import Expression, RandomTerm, RightSide
from mmmc_rs.util.arrays import Floats, Mask
from mmmc_rs.util.wording import suggest


@dataclass(frozen=True)
class Design:
    """The linear predictor η = offset + Xβ + Σ Z u over the usable rows of a table.

    Attributes:
        table: Those rows. Its `positions` say where they are in the user's table.
        missing: How many rows lacked each column or membership.
        fixed: X, in the user's units.
        aliased: The fixed columns left out.
        offset: The sum of the offsets.
        terms: Each random term's Z.
        notes: Remarks for the model's description.
        dependence: Makes the covariances' specs; only a training design's has the user's options.
    """

    table: Table
    missing: dict[str, int]
    fixed: list[Column]
    aliased: list[str]
    offset: Floats | None
    terms: list[TermDesign]
    notes: list[str]
    dependence: Dependence


class Encoder:
    """`encode(table, learning=True)` trains it; after that it treats every table the same way.

    Attributes:
        level_one: The term `(... | residual)`, which is not among `terms`.
        variance_functions, correlation_functions: By the term's name, or "residual".
    """

    scaling: Scaling

    def __init__(self, right: RightSide) -> None:
        self.fixed = ColumnEncoder(right.fixed)
        subtracted = (ast.UnaryOp(ast.USub(), part.node) for part in right.subtracted_offsets())
        self.offsets = (*right.offsets, *map(Expression.of, subtracted))
        self.offset_state: State = {}
        self.level_one = _level_one(right.random)
        self.terms = TermEncoder.untrained([t for t in right.random if t is not self.level_one])
        self.variance_functions: dict[str, Function] = {}
        self.correlation_functions: dict[str, Function] = {}
        self._covariates: dict[Grouping, list[Expression]] = {t.grouping: [] for t in self.terms}
        self._check_names()
        self._fixed_covariates = self._assign_covariates()

    def restricted(self, terms: Iterable[int]) -> "Encoder":
        """A trained encoder with only some of its random terms, which reads only their columns."""
        encoder = copy.copy(self)
        encoder.terms = [self.terms[at] for at in terms]
        read = {term.grouping for term in encoder.terms} | set(self._fixed_covariates.values())
        encoder._covariates = {g: calls for g, calls in self._covariates.items() if g in read}
        return encoder

    def load(
        self,
        data: Any,
        memberships: Memberships,
        extra: Iterable[str] = (),
        *,
        lasting: bool = False,
    ) -> Table:
        """Read the columns that the predictors use, and the `extra` ones, as `load_table` does."""
        self._check_memberships(memberships)
        if self.level_one and self.level_one.effects == ((),) and RESIDUAL in column_names(data):
            raise ModelError(
                "In (1 | residual), 'residual' stands for level 1. To group by the column of that "
                "name, rename it; otherwise remove the term."
            )
        required, optional = [*extra, *self._row_columns()], []
        for grouping, covariates in self._covariates.items():
            needed, wanted = grouping.columns(memberships)
            parts = [part for call in covariates for part in call.arguments()[0]]
            required += needed + [name for part in parts for name in part.columns()]
            optional += wanted
        lists = [name for g, calls in self._covariates.items() for name in g.delimited(calls)]
        labels = self._label_columns(memberships) if isinstance(data, str | os.PathLike) else None
        return load_table(data, required, optional, lists=lists, labels=labels, lasting=lasting)

    def encode(
        self,
        table: Table,
        memberships: Memberships,
        missing: Mapping[str, Mask] | None = None,
        *,
        learning: bool = False,
        dependence: Dependence | None = None,
    ) -> Design:
        """The design for the rows that have every input and are in none of the `missing` masks."""
        missing, notes = dict(missing or {}), []
        if dependence is not None:
            missing, notes = dependence.missing(table) | missing, dependence.read_maps(table)
            self.variance_functions = dependence.variance_functions
            self.correlation_functions = dependence.correlation_functions
        table, members, lacking = self.select(table, memberships, missing, learning=learning)
        design = self.encode_selected(table, members, lacking, learning=learning)
        dependence = dependence or design.dependence
        return replace(design, notes=design.notes + notes, dependence=dependence)

    def encode_selected(
        self,
        table: Table,
        members: dict[Grouping, Members],
        lacking: dict[str, int],
        *,
        learning: bool = False,
    ) -> Design:
        """The design for what `select` gave."""
        columns = self.fixed.encode(table, learning=learning)
        if learning:
            self.scaling = learn_scaling(columns, len(table))
        kept = set(self.scaling.names)
        offsets = [evaluate_finite(part, table, self.offset_state) for part in self.offsets]
        return Design(
            table=table.without_cache(),
            missing=lacking,
            fixed=[column for column in columns if column.name in kept],
            aliased=[column.name for column in columns if column.name not in kept],
            offset=sum(offsets[1:], offsets[0]) if offsets else None,
            terms=[t.encode(table, members[t.grouping], learning=learning) for t in self.terms],
            notes=[note for found in members.values() for note in found.notes],
            dependence=Dependence(self.terms, None),
        )

    def select(
        self,
        table: Table,
        memberships: Memberships,
        missing: Mapping[str, Mask] | None = None,
        *,
        learning: bool = False,
    ) -> tuple[Table, dict[Grouping, Members], dict[str, int]]:
        """The usable rows, their members, and how many rows lacked each input."""
        members = {g: g.read(table, memberships, calls) for g, calls in self._covariates.items()}
        usable, lacking = self._usable(table, members, missing or {})
        if learning and not usable.any():
            causes = ", ".join(f"{name} is missing in {n:,}" for name, n in lacking.items())
            raise ModelError(f"No rows are left: {causes}." if causes else "The data have no rows.")
        if lacking:
            table = table.take(np.flatnonzero(usable))
            members = {grouping: found.select(usable) for grouping, found in members.items()}
        table = table.with_derived(
            {text: _weighted_sum(members[g], text) for text, g in self._fixed_covariates.items()}
        )
        return table, members, lacking

    def to_state(self) -> dict[str, Any]:
        """What was learnt, as JSON values and numeric arrays. It holds none of the user's rows."""
        return {
            "fixed": self.fixed.state,
            "scaling": {
                k: getattr(self.scaling, k) for k in ("names", "centres", "scales", "constant")
            },
            "offsets": self.offset_state,
            "offset_count": len(self.offsets),
            "terms": [
                {"columns": term.columns.state, "units": labels_to_state(term.units)}
                for term in self.terms
            ],
            "variances": {name: asdict(f) for name, f in self.variance_functions.items()},
            "correlations": {name: asdict(f) for name, f in self.correlation_functions.items()},
        }

    @classmethod
    def from_state(cls, right: RightSide, state: dict[str, Any]) -> "Encoder":
        """The trained encoder that gave `state`."""
        encoder = cls(right)
        encoder.fixed.state = state["fixed"]
        encoder.scaling = Scaling(**state["scaling"])
        # A fit that was saved without the count had no subtracted offsets.
        encoder.offsets = encoder.offsets[: state.get("offset_count", len(right.offsets))]
        encoder.offset_state = state["offsets"]
        for term, saved in zip(encoder.terms, state["terms"], strict=True):
            term.columns.state = saved["columns"]
            term.units = labels_from_state(saved["units"])
        encoder.variance_functions = {n: Function(**f) for n, f in state["variances"].items()}
        encoder.correlation_functions = {n: Function(**f) for n, f in state["correlations"].items()}
        return encoder

    def _row_columns(self) -> list[str]:
        parts = [*self.fixed.expressions(), *self.offsets]
        parts += [part for term in self.terms for part in term.columns.expressions()]
        return list(dict.fromkeys(name for part in parts for name in part.columns()))

    def _label_columns(self, memberships: Memberships) -> dict[str, set[str]]:
        """The columns of units and of levels, each with the text labels that it was trained on."""
        found: dict[str, set[str]] = {}
        for columns in [self.fixed, *(term.columns for term in self.terms)]:
            for part in columns.expressions():
                if part.categories and (name := part.categories.column):
                    found.setdefault(name, set()).update(columns.state.get(part.text, ()))
        for term in self.terms:
            levels = getattr(term.units, "levels", [term.units])
            words = [label for level in levels if level.dtype.kind == "O" for label in level]
            for name in term.grouping.labelled(memberships):
                found.setdefault(name, set()).update(words)
        return found

    def _usable(
        self, table: Table, members: dict[Grouping, Members], missing: Mapping[str, Mask]
    ) -> tuple[Mask, dict[str, int]]:
        usable, lacking = np.ones(len(table), bool), {}

        def drop(name: str, rows: Mask) -> None:
            if count := int(np.count_nonzero(rows)):
                lacking[name] = count
                usable[rows] = False

        for name, rows in missing.items():
            drop(name, rows)
        for name in self._row_columns():
            drop(name, table.missing(name))
        for grouping, found in members.items():
            drop(grouping.name, found.missing())
            for text, values in found.covariates.items():
                drop(text, np.isnan(found.row_sums(values)))
        return usable, lacking

    def _assign_covariates(self) -> dict[str, Grouping]:
        """Give each mmc() to a membership; returns the owners of those in the fixed part."""
        for term in self.terms:
            for call in term.covariates():
                if not term.grouping.takes(call):
                    raise ModelError(f"{call.text} needs mm() after the bar, with as many columns.")
                self._covariates[term.grouping].append(call)
        owners = {}
        for part in [*self.fixed.expressions(), *self.offsets]:
            for call in part.member_covariates():
                fitting = [g for g, calls in self._covariates.items() if call in calls]
                fitting = fitting or [g for g in self._covariates if g.takes(call)]
                if len(fitting) != 1:
                    raise ModelError(
                        f"{call.text} takes its weights from the one mm() term with as many "
                        f"columns, but the formula has {len(fitting)} such terms."
                    )
                self._covariates[fitting[0]].append(call)
                owners[call.text] = fitting[0]
        return owners

    def _check_names(self) -> None:
        names = [grouping.name for grouping in self._covariates]
        for name in names:
            if names.count(name) > 1:
                raise ModelError(
                    f"Two different classifications are called {name!r}. "
                    "Give one another name, as in mm(..., name=other)."
                )
            if name == RESIDUAL:
                raise ModelError("'residual' stands for level 1, and cannot name a classification.")

    def _check_memberships(self, memberships: Memberships) -> None:
        if not isinstance(memberships, Mapping):
            raise ModelError("memberships= must be a dict from a term's name to a Membership.")
        groupings = [
            r for g in self._covariates for r in (g.roles if isinstance(g, Roles) else [g])
        ]
        plain = [g.name for g in groupings if isinstance(g, Cells) and len(g.parts) == 1]
        for name, membership in memberships.items():
            if name not in plain:
                raise ModelError(
                    f"memberships= has {name!r}, but the formula has no term like (1 | {name})."
                    + suggest(name, plain)
                )
            if not isinstance(membership, Membership):
                raise ModelError(
                    f"memberships[{name!r}] must come from Membership.from_long, from_spells "
                    "or from_sparse."
                )


def _level_one(terms: Iterable[RandomTerm]) -> RandomTerm | None:
    found = [term for term in terms if [part.column for part in term.grouping] == [RESIDUAL]]
    if len(found) > 1 or any(term.shared for term in found):
        raise ModelError("A formula can have one term for the residual, as in (1 + x | residual).")
    return found[0] if found else None


def _weighted_sum(members: Members, covariate: str) -> Floats:
    values = members.covariates[covariate]
    return members.row_sums(values if members.weights is None else values * members.weights)
