"""Trained variance and correlation functions, which can be evaluated on new rows and distances."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mmmc_rs.data.table import Table
from mmmc_rs.design.covariance.options import terms_of
from mmmc_rs.design.expressions.domains import Domains, domains
from mmmc_rs.design.expressions.evaluation import State
from mmmc_rs.design.fixed.columns import Column, ColumnEncoder
from mmmc_rs.util.arrays import Floats

INVERSE_LINKS: dict[str, Callable[[Floats], Floats]] = {
    "log": np.exp,
    "identity": np.asarray,
    "quadratic": np.asarray,
    "atanh": lambda f: np.tanh(f / 2),
    "logit": lambda f: (1 + np.tanh(f / 2)) / 2,
}


@dataclass
class Function:
    """A formula with what it learnt. Every field is plain JSON, so `asdict` gives its state.

    Attributes:
        formula, link: As the user gave them. The link "quadratic" stands for z'Ωz.
        parameters: The name of each column's coefficient. Under "quadratic", the variances and
            then any covariances.
        relative: Whether it multiplies a term's covariance matrix, and so has no intercept.
        along, within: A correlation's columns.
        state: What the formula's transforms and factors learnt.
        domains: The values that its columns took.
    """

    formula: str
    link: str
    parameters: list[str] = field(default_factory=list)
    relative: bool = False
    along: list[str] = field(default_factory=list)
    within: list[str] = field(default_factory=list)
    state: State = field(default_factory=dict)
    domains: Domains = field(default_factory=dict)

    def columns(self, table: Table, *, learning: bool = False) -> list[Column]:
        """The formula's columns for a table without missing values."""
        encoder = ColumnEncoder(terms_of(self.formula), self.state)
        found = encoder.encode(table, learning=learning)
        if learning:
            self.domains = domains(encoder.expressions(), table)
        return [column for column in found if not (self.relative and column.values is None)]

    def evaluate(self, table: Table, values: Mapping[str, Any]) -> Floats:
        """The variance of each row of `table`, or the correlation of each pair that it measures.

        `values` has each parameter's value, or its draws; the result is rows, or draws × rows.
        """
        basis = matrix(self.columns(table), len(table))
        if self.link == "quadratic":
            products = [2 * a * b for a, b in itertools.combinations(basis.T, 2)]
            basis = np.column_stack([basis**2, *products])[:, : len(self.parameters)]
        coefficients = np.stack([np.asarray(values[name]) for name in self.parameters], axis=-1)
        return INVERSE_LINKS[self.link](coefficients @ basis.T)


def matrix(columns: list[Column], rows: int) -> Floats:
    """Columns side by side."""
    return np.column_stack([np.ones(rows) if c.values is None else c.values for c in columns])
