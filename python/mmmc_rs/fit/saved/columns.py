"""The user's columns and index as plain data, which reads back as the same numbers and labels."""

import decimal
from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.data.labels import spelling


def column_to_state(column: "pd.Series[Any]") -> dict[str, Any]:
    """One of `numbers`, `times` or `values`, or else `codes` into `categories`."""
    kind: Any = column.dtype
    if isinstance(kind, pd.CategoricalDtype):
        categories = column_to_state(pd.Series(kind.categories))
        codes = column.cat.codes.to_numpy()
        return {"codes": codes, "categories": categories, "ordered": bool(kind.ordered)}
    if kind.kind == "f":
        return {"numbers": column.to_numpy(np.float64, na_value=np.nan)}
    if kind.kind in "biu" and not column.hasnans:
        return {"numbers": column.to_numpy(getattr(kind, "numpy_dtype", kind))}
    if kind.kind == "M":
        times = pd.DatetimeIndex(column)
        zone = None if times.tz is None else str(times.tz)
        ticks = (times.tz_convert(None) if zone else times).to_numpy().view(np.int64)
        return {"times": ticks, "unit": times.unit, "zone": zone}
    return {"values": [_plain(value) for value in column.tolist()]}


def column_from_state(state: dict[str, Any]) -> "pd.Series[Any]":
    """The inverse of `column_to_state`."""
    if "codes" in state:
        categories = _level(state["categories"])
        return pd.Series(pd.Categorical.from_codes(state["codes"], categories, state["ordered"]))
    if "times" in state:
        times = pd.DatetimeIndex(state["times"].view(f"M8[{state['unit']}]"))
        return pd.Series(_in_zone(times, state["zone"]) if state["zone"] else times)
    if "numbers" in state:
        return pd.Series(state["numbers"], copy=False)
    return pd.Series(list(state["values"]), dtype=object)


def index_to_state(index: pd.Index | None) -> list[dict[str, Any]] | None:
    """Each level, with its name."""
    if index is None:
        return None
    levels = [index.get_level_values(k) for k in range(index.nlevels)]
    return [column_to_state(pd.Series(level)) | {"name": _plain(level.name)} for level in levels]


def index_from_state(state: list[dict[str, Any]] | None) -> pd.Index | None:
    """The inverse of `index_to_state`."""
    if state is None:
        return None
    levels = [_level(level) for level in state]
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)


def _level(state: dict[str, Any]) -> pd.Index:
    labels: Any = (
        list(_hashable(state["values"])) if "values" in state else column_from_state(state)
    )
    return pd.Index(labels, name=_hashable(state.get("name")), tupleize_cols=False)


def _in_zone(times: pd.DatetimeIndex, zone: str) -> pd.DatetimeIndex:
    """The same instants, in UTC if this machine does not know the zone."""
    try:
        return times.tz_localize("UTC").tz_convert(zone)
    except (LookupError, ValueError):
        return times.tz_localize("UTC")


def _plain(value: Any) -> Any:
    if isinstance(value, str):
        return value
    if pd.api.types.is_list_like(value):
        return [_plain(item) for item in value]
    if pd.isna(value):
        return None
    if isinstance(value, decimal.Decimal):
        return int(value) if value.as_tuple().exponent == 0 else float(value)
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    return value if isinstance(value, int | float) else spelling(value)


def _hashable(value: Any) -> Any:
    return tuple(map(_hashable, value)) if isinstance(value, list) else value
