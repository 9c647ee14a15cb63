"""R's .rds and .RData files. The rdata library parses them; their columns get types here."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mmmc_rs.data.files import arrow, clocks
from mmmc_rs.data.files.cells import Column, without_codes
from mmmc_rs.data.files.extras import require
from mmmc_rs.data.files.labelled import with_labels
from mmmc_rs.data.files.layout import ROW_NAMES
from mmmc_rs.data.files.options import Options
from mmmc_rs.data.files.unpacking import Contents
from mmmc_rs.errors import ModelError
from mmmc_rs.util.wording import quoted, suggest

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": clocks.DAY, "weeks": 7 * clocks.DAY}


class RFile:
    """The one data frame in a file, or the one that `sheet=` names. Other objects are ignored."""

    def __init__(self, contents: Contents, options: Options) -> None:
        self._library, self._options = require("rdata", "R"), options
        data = bytes(contents.whole())
        try:
            parsed = self._library.parser.parse_data(
                data,
                extension=".rda" if data.startswith(b"RD") else ".rds",
                altrep_constructor_dict=_expanders(self._library.parser.DEFAULT_ALTREP_MAP),
            )
        except (AssertionError, LookupError, RuntimeError, ValueError) as error:
            raise ModelError(
                "This R file is incomplete, or holds an object that only R can read, such as a "
                f"fitted model ({error}). Save the data frame alone, with saveRDS()."
            ) from None
        self._encoding = options.encoding or parsed.extra.encoding
        frame = self._chosen(dict(self._frames("", parsed.object)))
        self.names, self._columns = self._words(frame, "names"), list(frame.value)
        rows = self._attributes(frame).get("row.names")
        counted = [str(k + 1) for k in range(len(rows.value))] if rows else []
        if rows and _kind(rows) == "STR" and self._words(frame, "row.names") != counted:
            self.names, self._columns = [ROW_NAMES, *self.names], [rows, *self._columns]

    def read(self, positions: Sequence[int]) -> list[Column]:
        """The columns at these positions."""
        return [self._column(self._columns[at], self.names[at]) for at in positions]

    def _frames(self, name: str, node: Any) -> Iterator[tuple[str, Any]]:
        """The data frames in a workspace or a plain list, by name."""
        classes = self._words(node, "class")
        if "data.frame" in classes:
            yield name, node
        elif _kind(node) == "LIST":
            for key, item in self._pairs(node):
                yield from self._frames(key, item)
        elif _kind(node) == "VEC" and not classes:
            keys = self._words(node, "names") or [""] * len(node.value)
            for at, (key, item) in enumerate(zip(keys, node.value, strict=True), 1):
                yield from self._frames(f"{name}${key or at}".removeprefix("$"), item)

    def _chosen(self, frames: dict[str, Any]) -> Any:
        names, wanted = list(frames), self._options.sheet
        if not frames:
            raise ModelError("This R file holds no data frame. Save one, with as.data.frame().")
        if wanted is None and len(frames) > 1:
            raise ModelError(f"This R file holds the data frames {quoted(names)}. Give sheet=.")
        if wanted is None or (isinstance(wanted, int) and 1 <= wanted <= len(names)):
            return frames[names[(wanted or 1) - 1]]
        if wanted not in frames:
            raise ModelError(f"There is no data frame {wanted!r}.{suggest(wanted, names)}")
        return frames[str(wanted)]

    def _column(self, node: Any, name: str) -> Column:
        attributes, classes = self._attributes(node), self._words(node, "class")
        wide = "dim" in attributes and attributes["dim"].value[1:].prod() != 1
        if wide or {"data.frame", "POSIXlt"} & {*classes}:
            raise ModelError(f"Column {name!r} holds a table of its own. Make it plain columns.")
        values, raw = self._values(node), name in (self._options.numbers or ())
        if "factor" in classes:
            levels = self._values(attributes["levels"])
            coded = pa.DictionaryArray.from_arrays(pa.array(node.value - 1), levels)
            labels = levels.drop_null().unique()
            return arrow.categorical([coded], labels, ordered="ordered" in classes)
        column = without_codes(arrow.to_column(values), self._options.missing_codes(name))
        if "Date" in classes and not raw:
            return clocks.as_times(column, name, clocks.DAY, "1970-01-01")
        if "difftime" in classes and not raw:
            return clocks.as_times(column, name, _SECONDS[self._words(node, "units")[0]], None)
        if "POSIXct" in classes and not raw:
            zone = "".join(self._words(node, "tzone")[:1]) or "UTC"
            times = clocks.as_times(column, name, 1, "1970-01-01")
            return times.dt.tz_localize("UTC").dt.tz_convert(zone)
        if "na_values" in attributes:  # the haven package keeps what SPSS declared
            column = without_codes(column, self._values(attributes["na_values"]).to_pylist())
        if "na_range" in attributes:
            column = column.mask(column.between(*attributes["na_range"].value))
        if "labels" in attributes and (texts := self._words(attributes["labels"], "names")):
            codes = self._values(attributes["labels"]).to_pylist()
            named = {c: text for c, text in zip(codes, texts, strict=True) if c is not None}
            return with_labels(column, name, named, self._options)
        return column

    def _values(self, node: Any) -> pa.Array:
        """A vector as it is stored, whatever its class."""
        kind, classes = _kind(node), self._words(node, "class")
        if kind == "STR":
            return pa.array([self._text(item) for item in node.value], pa.large_string())
        if kind == "VEC":  # a list of each row's members
            items: list[Any] = [
                self._column(item, "") if item.value is not None else [] for item in node.value
            ]
            return pa.array([[None if pd.isna(x) else x for x in own] for own in items])
        if "integer64" in classes:
            whole = node.value.view(np.int64)
            return pa.array(whole, mask=whole == np.iinfo(np.int64).min)
        values = pa.array(node.value, from_pandas=True)
        return values.cast(pa.int64()) if kind == "INT" else values

    def _text(self, node: Any) -> str | None:
        if node.value is None:
            return None
        flags, marks = node.info.gp, self._library.parser.CharFlags
        own = "utf-8" if flags & marks.UTF8 else "cp1252" if flags & marks.LATIN1 else None
        native = "utf-8" if self._encoding in (None, "ANSI_X3.4-1968") else self._encoding
        try:
            return node.value.decode(own or native)
        except (UnicodeError, LookupError):
            raise ModelError(f"{node.value!r} is not {native} text. Give encoding=.") from None

    def _words(self, node: Any, attribute: str) -> list[str]:
        found = self._attributes(node).get(attribute)
        return [self._text(item) or "" for item in found.value] if found else []

    def _attributes(self, node: Any) -> dict[str, Any]:
        return dict(self._pairs(node.attributes))

    def _pairs(self, node: Any) -> Iterator[tuple[str, Any]]:
        while node is not None and _kind(node) == "LIST":
            symbol = node.tag and (node.tag.referenced_object or node.tag)
            item, node = node.value
            if symbol:
                yield self._text(symbol.value) or "", item


def _kind(node: Any) -> str:
    return node.info.type.name


def _expanders(usual: Any) -> dict[bytes, Any]:
    """The library's own would cut `n:1` short, and spell a missing number as text."""

    def sequence(state: Any) -> tuple[Any, Any]:
        count, first, step = (int(value) for value in state.value)
        return usual[b"compact_intseq"](state)[0], first + step * np.arange(count)

    def texts(state: Any) -> tuple[Any, Any]:
        numbers = state.value[0]
        values = np.ma.filled(numbers.value.astype(np.float64), np.nan)
        rounded = np.array([float(f"{value:.15g}") for value in values])
        plain = (dataclasses.replace(numbers, value=rounded), state.value[1])
        info, items = usual[b"deferred_string"](dataclasses.replace(state, value=plain))
        for at in np.flatnonzero(np.isnan(values)):
            items[at].value = None
        return info, items

    return {**usual, b"compact_intseq": sequence, b"deferred_string": texts}
