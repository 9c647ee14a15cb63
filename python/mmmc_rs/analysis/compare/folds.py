"""Divides a model's rows into the folds that are held out in turn."""

from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.errors import ModelError
from mmmc_rs.model.problem import Problem
from mmmc_rs.util.arguments import whole_number
from mmmc_rs.util.arrays import Integers
from mmmc_rs.util.wording import suggest


def assign_folds(rows: int, groups: Integers | None, folds: Any, seed: int) -> Integers:
    """Each used row's fold, counted from 0."""
    kind, groups = ("rows", np.arange(rows)) if groups is None else ("groups", groups)
    count = int(groups.max()) + 1
    if count < 2:
        raise ModelError(f"Holding out needs two or more {kind}, and there is only one.")
    if isinstance(folds, str) and folds == "loo":
        return groups
    if isinstance(folds, str) or np.ndim(folds):
        raise ModelError(
            "folds is a number, or 'loo' to hold out one row or group at a time. Give folds of "
            "your own as by=labels, with folds='loo'."
        )
    if (folds := whole_number("folds", folds, 2)) > count:
        raise ModelError(f"There are only {count:,} {kind} for {folds:,} folds. Try folds='loo'.")
    return (np.random.default_rng(seed).permutation(count) % folds)[groups]


def read_groups(problem: Problem, by: Any) -> Integers:
    """Each used row's group under `by=`, counted from 0."""
    table, terms = problem.design.table, {term.name: term for term in problem.design.terms}
    codes: Integers
    if not isinstance(by, str):
        if np.ndim(by) != 1 or len(by) != table.size:
            raise ModelError(
                "by= takes a classification's name, or a label for each of the data's "
                f"{table.size:,} rows."
            )
        labels, index = pd.Series(by), table.index
        indexed = isinstance(by, pd.Series) and labels.index.is_unique
        if indexed and index is not None and index.is_unique and index.isin(labels.index).all():
            labels = labels.reindex(index)
        codes = pd.factorize(labels if table.positions is None else labels.iloc[table.positions])[0]
    elif by in terms:
        term = terms[by]
        if term.starts is not None and (np.diff(term.starts) != 1).any():
            raise ModelError(
                f"A row can have several units of {by}, so those do not divide the rows. Give a "
                "label for each row instead, such as its main unit."
            )
        codes = term.members.astype(np.intp)
    elif by in table.columns:
        codes = table.labels(by).codes
    else:
        raise ModelError(
            f"The model has no classification {by!r}.{suggest(by, terms)} For a column that it "
            f"does not use, write by=data[{by!r}]."
        )
    table.refuse(codes < 0, "The label for by= is missing", "Every row used needs a group.")
    return np.unique(codes, return_inverse=True)[1]
