"""Adds up the partitions' cross-products, which the engine then takes in place of rows."""

from functools import partial
from typing import Any

import numpy as np

from mmmc_rs.engine import Engine
from mmmc_rs.engine.spec import Entries, Products, Spec, Sums
from mmmc_rs.errors import ModelError
from mmmc_rs.machine import require_memory
from mmmc_rs.model.partitions.scan import Rows, Scanner
from mmmc_rs.util.arrays import Floats


def reduced_spec(scanner: Scanner, spec: Spec, rows: int, origin: Floats) -> Spec:
    """`spec` with its own rows replaced by the cross-products of all `rows`, about `origin`."""
    from scipy import sparse

    bare = _without_rows(spec)
    size = sum(term["units"] * term["width"] for term in spec["terms"])
    random: Any = sparse.csc_array((size, size), dtype=complex)
    cross, fixed, seen = np.zeros(1), np.zeros(1), 0
    for count, part in scanner.scan(partial(_reduce, bare, origin)):
        entries = random.nnz + len(part["random"])
        remedy = "Its size grows with the pairs of units that share a row; drop a crossed term."
        require_memory(48.0 * entries, "The cross-products", remedy)
        if entries >= 2**31:
            raise ModelError(f"Over {2**31:,} pairs of units share a row. Drop a crossed term.")
        # SciPy drops sums of zero. An imaginary part keeps each entry of the pattern in place.
        indices = part["effects"].view(np.int32), part["starts"].view(np.int32)
        random += sparse.csc_array((part["random"] + 1j, *indices), shape=(size, size))
        cross, fixed, seen = cross + part["cross"], fixed + part["fixed"], seen + count
    if seen != rows:
        raise _changed()
    products: Products = {
        "rows": rows,
        "starts": random.indptr.astype(np.uint32),
        "effects": random.indices.astype(np.uint32),
        "random": random.data.real.copy(),
        "cross": cross,
        "fixed": fixed,
        "origin": origin,
    }
    return bare | {"products": products}


def _changed() -> ModelError:
    return ModelError("The data changed between two passes over them. Save them to files first.")


def _without_rows(spec: Spec) -> Spec:
    none: Entries = {"starts": None, "members": np.empty(0, np.uint32), "values": None}
    return {
        "rows": 0,
        "offset": None,
        "fixed": spec["fixed"] | {"columns": [None] * len(spec["fixed"]["columns"])},
        "terms": [{**term, **none} for term in spec["terms"]],
        "family": spec["family"] | {"response": None},
    }


def _reduce(bare: Spec, origin: Floats, rows: Rows) -> tuple[int, Sums]:
    design = rows.encoder.encode_selected(rows.table, rows.members, {})
    if any(len(term.new_units) for term in design.terms):
        raise _changed()
    spec = bare | {
        "rows": len(design.table),
        "offset": design.offset,
        "fixed": bare["fixed"] | {"columns": [column.values for column in design.fixed]},
        "terms": [
            own | {"starts": t.starts, "members": t.members, "values": _flat(t.values)}
            for own, t in zip(bare["terms"], design.terms, strict=True)
        ],
        "family": bare["family"] | {"response": rows.family.read(design.table).arrays["response"]},
    }
    return len(design.table), Engine(spec).reduce(origin)


def _flat(values: Floats | None) -> Floats | None:
    return None if values is None else values.ravel()
