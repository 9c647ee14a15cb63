"""Decides whether models give likelihoods of the same observations."""

import hashlib
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.data.table import numerals
from mmmc_rs.errors import ModelError
from mmmc_rs.families import Family
from mmmc_rs.model.problem import Problem
from mmmc_rs.util.arrays import Floats


def category_counts(problem: Problem) -> Any:
    """Rows × categories, for a response of categories or of events in trials; or else None."""
    arrays, family = problem.response.arrays, problem.info.family
    if "counts" in arrays or not family.has_levels:
        return arrays.get("counts")
    if "trials" in arrays:
        return np.column_stack([arrays["trials"] - arrays["response"], arrays["response"]])
    return arrays["response"][:, None] == np.arange(len(family.state["levels"]))


def check_same_outcomes(problems: Sequence[Problem]) -> None:
    """Refuse other rows, responses or trials. The names and order of categories do not matter."""
    for one, other in itertools.combinations(problems, 2):
        first, second = one.info, other.info
        check_same_kind(first.family, second.family)
        used = one.design.table.positions, other.design.table.positions
        if first.rows != second.rows or (
            first.rows_given == second.rows_given
            and first.rows < first.rows_given
            and not np.array_equal(*used)  # type: ignore[arg-type]
        ):
            raise different_rows(first.rows, second.rows)
        counts = category_counts(one), category_counts(other)
        if counts[0] is None or counts[1] is None:
            same = not _readings(one).isdisjoint(_readings(other))
        elif np.array_equal(*(own.sum(axis=1) for own in counts)):
            same = len({_digest(own[:, own.any(axis=0)].T) for own in counts}) == 1
        else:
            raise ModelError(
                "The fits have different numbers of trials, so their likelihoods are of different "
                "observations and cannot be compared. Give both the same trials."
            )
        if not same:
            raise different_rows(first.rows, second.rows)


def _readings(problem: Problem) -> set[tuple[bytes, ...]]:
    """The numbers that a response can be taken for. Categories are their labels or their places."""
    arrays, family = problem.response.arrays, problem.info.family
    if "lower" in arrays and (arrays["lower"] < arrays["upper"]).any():
        return {_digest([np.append(arrays["lower"], arrays["upper"])])}
    values = arrays.get("response")
    if values is None:
        if (arrays["counts"].sum(axis=1) != 1).any():
            return set()
        values = arrays["counts"].argmax(axis=1)
    readings = {_digest(values.reshape(len(values), -1).T)}
    if "levels" in family.state:
        readings.add(_digest([numerals(pd.Index(family.state["levels"]))[values.astype(np.intp)]]))
    return readings


def _digest(columns: Sequence[Floats] | Floats) -> tuple[bytes, ...]:
    """Equal for the same columns in any order. Adding zero makes −0 into 0."""
    plain = (np.where(np.isnan(column), np.nan, column + 0.0) for column in columns)
    return tuple(sorted(hashlib.blake2b(column.tobytes()).digest() for column in plain))


def check_same_kind(one: Family, other: Family) -> None:
    """Refuse to set a density against a probability."""
    if one.continuous != other.continuous:
        raise ModelError(
            f"A {one.name} and a {other.name} likelihood cannot be compared: one is a density "
            "and the other a probability."
        )


def different_rows(first: int, second: int) -> ModelError:
    """The error for fits to different data, which used these numbers of rows."""
    remedy = "Drop every row that either model cannot use, and fit both to the same table."
    if first == second:
        remedy = "Fit both to one response, with the same transform, in the same rows and order."
    return ModelError(
        f"The fits use different rows or responses ({first:,} and {second:,} rows), so their "
        f"likelihoods cannot be compared. {remedy}"
    )
