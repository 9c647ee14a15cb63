"""Regular-expression questions about a column of text, which ignore its missing cells."""

import pyarrow as pa
import pyarrow.compute as pc

_GLANCE = 64


def all_match(cells: pa.ChunkedArray, pattern: str) -> bool:
    """Whether every cell is the pattern. The first few usually settle a "no"."""
    return glance(cells, pattern) and (len(cells) <= _GLANCE or _all(cells, pattern))


def glance(cells: pa.ChunkedArray, pattern: str) -> bool:
    """Whether each of the first few cells is the pattern."""
    return _all(cells[:_GLANCE], pattern)


def containing(cells: pa.ChunkedArray, pattern: str) -> pa.ChunkedArray:
    """The cells in which the pattern occurs."""
    return cells.filter(pc.match_substring_regex(cells, pattern))


def _all(cells: pa.ChunkedArray, pattern: str) -> bool:
    return pc.all(pc.match_substring_regex(cells, f"^(?:{pattern})$"), min_count=0).as_py()
