"""The one rule by which Arrow columns get their types, from memory or from Parquet."""

import contextlib
import graphlib
import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mmmc_rs.errors import ModelError


def to_column(values: Any, *, date_objects: bool = False) -> pd.Series:
    """Arrow values in pandas. Integers with gaps stay integers, so long IDs keep every digit."""
    values = without_decimals(values)
    if values.null_count and pa.types.is_integer(values.type):
        nullable = pd.UInt64Dtype() if values.type == pa.uint64() else pd.Int64Dtype()
        return pd.Series(nullable.__from_arrow__(values))  # type: ignore[union-attr]
    if values.null_count and pa.types.is_boolean(values.type):
        return values.to_pandas().astype("boolean")
    if pa.types.is_nested(values.type):
        return pd.Series(pd.arrays.ArrowExtensionArray(values))
    return values.to_pandas(date_as_object=date_objects)


def without_decimals(values: Any) -> Any:
    """Databases export numbers, and long IDs too, as fixed-point decimals."""
    if not pa.types.is_decimal(values.type):
        return values
    if values.type.scale > 0:
        return values.cast(pa.string()).cast(pa.float64())
    return _first_cast([values], [pa.int64(), pa.string()])[0]


def widened(values: Any) -> Any:
    """Single-precision fractions as the decimals that were entered: 0.1, not 0.10000000149."""
    double = values.cast(pa.float64())
    whole = pc.equal(pc.floor(double), double)
    return pc.if_else(whole, double, values.cast(pa.string()).cast(pa.float64()))


def category_order(schema: pa.Schema, name: str) -> str | None:
    """None if a column is not categorical. Otherwise its order: "own", "sorted" or "unknown"."""
    field, saved = schema.field(name), pandas_type(schema, name)
    if saved == "categorical":
        return "own"
    if not pa.types.is_dictionary(field.type):
        return None
    if saved and re.search("int|float", saved):
        return None  # Arrow encodes the numbers that it takes from folders' names
    marks = b" ".join(field.metadata or ())
    if field.type.ordered or b"_PL_ENUM" in marks or b"r" in (schema.metadata or ()):
        return "own"
    return "sorted" if saved or b"_PL_CATEGORICAL" in marks else "unknown"


def pandas_type(schema: pa.Schema, name: str) -> str | None:
    """The type that a column had, if pandas saved it."""
    columns = (schema.pandas_metadata or {}).get("columns", ())
    return next((c.get("pandas_type") for c in columns if c.get("field_name") == name), None)


def categories(chunks: Iterable[pa.Array], order: str) -> pa.Array:
    """The categories of all the chunks, in their own order if they have one, and else sorted.

    A dictionary that merely lists its labels as they first occur has no order of its own.
    """
    listed: list[pa.Array] = []
    met: list[pa.Array] = []
    for chunk in map(_hashable, chunks):
        encoded = pa.types.is_dictionary(chunk.type)
        if encoded and not (listed and listed[-1].equals(chunk.dictionary)):
            listed.append(chunk.dictionary)
        if order == "unknown" or not encoded:
            met.append(pc.unique(chunk))
    declared, seen = (pc.unique(united(own)).drop_null() for own in (listed, met))
    every = pc.unique(united([declared, seen]))
    every = every.filter(pc.invert(pc.is_null(every, nan_is_null=True)))
    if order == "own" and len(listed) == 1 and len(every) == len(declared):
        return every
    ranks = pc.array_sort_indices(every) if len(every) else pa.array([], pa.int64())
    if order == "sorted" or (order == "unknown" and declared.equals(seen)):
        return every.take(ranks)
    places = _places(listed, every).fill_null(-1).to_numpy()
    lists = [
        own[own >= 0] for own in np.split(places, np.cumsum(list(map(len, listed)), dtype=int))
    ]
    rank = np.argsort(ranks)
    if all((np.diff(rank[own]) > 0).all() for own in lists):
        return every.take(ranks)
    return every.take(_merged(lists[:-1], len(every)))


def categorical(chunks: Sequence[pa.Array], labels: pa.Array, *, ordered: bool) -> pd.Series:
    """A column as a categorical with these categories."""
    codes = _places(list(map(_hashable, chunks)), labels)
    names = pd.Index(to_column(labels))
    return pd.Series(pd.Categorical.from_codes(codes.fill_null(-1).to_numpy(), names, ordered))


def united(chunks: Sequence[pa.Array]) -> pa.ChunkedArray:
    """Pieces of one column, decoded, in a type that holds every one of them exactly."""
    pieces = [without_decimals(_decoded(chunk)) for chunk in chunks]
    filled = [piece for piece in pieces if piece.null_count < len(piece)] or pieces[:1]
    kinds = list(dict.fromkeys(piece.type for piece in filled)) or [pa.null()]
    if len(kinds) > 1:
        filled = [widened(piece) if piece.type == pa.float32() else piece for piece in filled]
        filled = _first_cast(filled, _wider(kinds))
        kinds = [filled[0].type]
    ready = iter(filled)
    return pa.chunked_array(
        [next(ready) if p.null_count < len(p) else pa.nulls(len(p), kinds[0]) for p in pieces],
        kinds[0],
    )


def is_text(kind: pa.DataType) -> bool:
    """Whether a type, or a dictionary's, is one of those for text."""
    return "string" in str(getattr(kind, "value_type", kind)) and not pa.types.is_nested(kind)


def _wider(kinds: list[pa.DataType]) -> list[pa.DataType]:
    """The types that might hold all of these, with the most natural first."""
    if any(map(is_text, kinds)):
        return [pa.large_string()]
    if all(pa.types.is_primitive(k) and not pa.types.is_temporal(k) for k in kinds):
        exact = [pa.int64(), pa.uint64(), pa.large_string()]
        return [pa.float64(), *exact] if any(map(pa.types.is_floating, kinds)) else exact
    if all(pa.types.is_timestamp(k) or pa.types.is_date(k) for k in kinds):
        zones = [getattr(kind, "tz", None) for kind in kinds]
        alike = all(zones) or not any(zones)
        return [pa.timestamp(unit, zones[0]) for unit in ("us", "ns") if alike]
    with contextlib.suppress(pa.ArrowException):
        schemas = [pa.schema([("", kind)]) for kind in kinds]
        return pa.unify_schemas(schemas, promote_options="permissive").types
    return []


def _first_cast(pieces: list[Any], kinds: list[pa.DataType]) -> list[Any]:
    for kind in kinds:
        with contextlib.suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
            return [piece.cast(kind) for piece in pieces]
    found = " and ".join(dict.fromkeys(str(piece.type) for piece in pieces))
    raise ModelError(f"A column's parts have the types {found}. Save them all with one type.")


def _decoded(chunk: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(chunk.type):
        return _decoded(chunk.dictionary).take(chunk.indices)
    return chunk.cast(pa.large_string()) if str(chunk.type) == "string_view" else chunk


def _hashable(chunk: pa.Array) -> pa.Array:
    """Arrow cannot compare pandas' intervals and periods, so as categories they become text."""
    if pa.types.is_dictionary(chunk.type):
        return pa.DictionaryArray.from_arrays(chunk.indices, _hashable(chunk.dictionary))
    if isinstance(chunk.type, pa.BaseExtensionType):
        return pa.array(chunk.to_pandas().map(str, na_action="ignore"), pa.large_string())
    return chunk


def _places(chunks: Sequence[pa.Array], labels: pa.Array) -> pa.ChunkedArray:
    """Each value's position among the labels, which are hashed only once."""
    if not len(labels):
        return pa.chunked_array([pa.nulls(sum(map(len, chunks)), pa.int32())])
    if all(pa.types.is_dictionary(own.type) and own.dictionary.equals(labels) for own in chunks):
        return pa.chunked_array([chunk.indices.cast(pa.int32()) for chunk in chunks], pa.int32())
    labels, *pieces = united([labels, *chunks]).chunks
    return pc.index_in(pa.chunked_array(pieces, labels.type), labels)


def _merged(lists: list[Any], count: int) -> Any:
    """An order that agrees with every list. If they disagree, the first to list a label wins."""
    if len(lists) > 1:
        graph: graphlib.TopologicalSorter[int] = graphlib.TopologicalSorter()
        for place in range(count):
            graph.add(place)
        for own in lists:
            for before, after in itertools.pairwise(own.tolist()):
                graph.add(after, before)
        with contextlib.suppress(graphlib.CycleError):
            return list(graph.static_order())
    return np.arange(count)
