"""The fitted rows as plain data. Their design is encoded again when they are loaded."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.data.labels import Coded, labels_from_state, labels_to_state
from mmmc_rs.data.membership import Membership
from mmmc_rs.data.table import Table
from mmmc_rs.data.times import Spells
from mmmc_rs.fit.saved.columns import (
    column_from_state,
    column_to_state,
    index_from_state,
    index_to_state,
)
from mmmc_rs.fit.saved.records import expected, from_fields, to_fields
from mmmc_rs.model.problem import ModelInfo, Problem

_FIELDS = ("columns", "index", "used", "missing", "notes", "memberships", "spec")


def rows_to_state(problem: Problem) -> dict[str, Any]:
    """The columns that the model read, its memberships, and the engine's spec."""
    design, table = problem.design, problem.design.table
    return {
        "columns": {name: column_to_state(column) for name, column in table.columns.items()},
        "index": index_to_state(table.index),
        "used": table.positions,
        "missing": design.missing,
        "notes": design.notes,
        "memberships": {name: _membership_to_state(m) for name, m in problem.memberships.items()},
        "spec": problem.spec,
    }


def rows_from_state(info: ModelInfo, state: dict[str, Any]) -> Problem:
    """The inverse of `rows_to_state`."""
    state = expected("table", state, _FIELDS)
    columns = {name: column_from_state(column) for name, column in state["columns"].items()}
    table = Table(columns, info.rows_given, index_from_state(state["index"]))
    sized: list[Any] = [*columns.values(), *([] if table.index is None else [table.index])]
    if {len(part) for part in sized} != {table.size}:
        raise ValueError("the columns differ in length")
    unused = np.ones(table.size, bool)
    unused[slice(None) if state["used"] is None else state["used"]] = False
    memberships = {name: _membership_from_state(m) for name, m in state["memberships"].items()}
    design = info.encoder.encode(table, memberships, {"": unused})
    if len(design.table) != info.rows:
        raise ValueError("other rows were fitted")
    design = replace(design, missing=dict(state["missing"]), notes=list(state["notes"]))
    response = info.family.read(design.table)
    return Problem(info, design, response, state["spec"].copy(), memberships=memberships)


def _membership_to_state(membership: Membership) -> dict[str, Any]:
    state = {name.removeprefix("_"): value for name, value in to_fields(membership).items()}
    for key in ("keys", "units"):
        state[key] = {"codes": state[key].codes, "labels": labels_to_state(state[key].labels)}
    if isinstance(spells := state["weights"], Spells):
        window = [column_to_state(pd.Series([bound])) for bound in spells.window]
        state["weights"] = to_fields(spells) | {
            "window": window,
            "inclusive": bool(spells.inclusive),
        }
    return state | {"scale": bool(state["scale"])}


def _membership_from_state(state: dict[str, Any]) -> Membership:
    keys, units = (
        Coded(state[key]["codes"], labels_from_state(state[key]["labels"]))
        for key in ("keys", "units")
    )
    for coded in (keys, units):
        if not ((coded.codes >= 0) & (coded.codes < len(coded.labels))).all():
            raise ValueError("a code has no label")
    weights = state["weights"]
    if isinstance(weights, dict):
        window = tuple(column_from_state(bound).iloc[0] for bound in weights["window"])
        weights = from_fields(Spells, weights, window=window)
    fields = {f"_{name}": value for name, value in state.items()}
    return from_fields(Membership, fields, _keys=keys, _units=units, _weights=weights)
