"""Stata, SPSS and SAS files, with their value labels, dates and codes for missing values."""

import collections
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from mmmc_rs.data.files import clocks
from mmmc_rs.data.files.cells import Column, without_codes
from mmmc_rs.data.files.extras import require
from mmmc_rs.data.files.identity import identity
from mmmc_rs.data.files.options import Options
from mmmc_rs.data.files.unpacking import Contents
from mmmc_rs.errors import ModelError, warn

_MEMBER = b"HEADER RECORD*******MEMB"


class LabelledFile:
    """A file of the `program` "stata", "spss" or "sas"."""

    def __init__(self, program: str, contents: Contents, options: Options) -> None:
        self._program, self._contents, self._options = program, contents, options
        reader = {"stata": "read_dta", "spss": "read_sav", "sas": "read_sas7bdat"}[program]
        if program == "sas" and (data := contents.whole())[:6] == b"HEADER":
            reader = "read_xport"
            if data.find(_MEMBER) != data.rfind(_MEMBER):
                raise ModelError("This SAS transport file holds several data sets. Export one.")
        self._reader = getattr(require("pyreadstat", "Stata, SPSS and SAS"), reader)
        self.names = list(self._read(metadataonly=True)[1].column_names)

    def read(self, positions: Sequence[int]) -> list[Column]:
        """The columns at these positions. Codes that the file declares missing are missing."""
        names = [self.names[position] for position in positions]
        frame, metadata = self._read(usecols=names, disable_datetime_conversion=True)
        return [self._column(frame[name], name, metadata) for name in names]

    def _read(self, **options: Any) -> Any:
        return self._reader(self._contents.source(), encoding=self._options.encoding, **options)

    def _column(self, values: Column, name: str, metadata: Any) -> Column:
        stored = metadata.readstat_variable_types[name]
        if stored == "string":
            values = values.astype(object).str.strip().mask(lambda text: text == "").infer_objects()
        else:
            values = pd.to_numeric(values).astype("float32" if stored == "float" else "float64")
        values = without_codes(values, self._options.missing_codes(name))
        if stored != "string" and name not in (self._options.numbers or ()):
            shown = metadata.original_variable_types.get(name) or ""
            if (times := clocks.by_format(values, name, self._program, shown)) is not None:
                return times
        if stored == "float" and not _rounded(values):
            values = values.astype("float64")
        return with_labels(
            values, name, metadata.variable_value_labels.get(name, {}), self._options
        )


def _rounded(values: Column) -> bool:
    """Whole numbers too long for single precision stay in it, so that labels get a warning."""
    return bool(values.abs().max() >= 2**24 and (values.dropna() % 1 == 0).all())


def with_labels(values: Column, name: str, labels: Mapping[Any, str], options: Options) -> Column:
    """A column of codes as categories, if its value labels call for that."""
    if values.dtype == "float64" and (values.dropna() % 1 == 0).all() and _exact(values):
        # These programs store most IDs as floats.
        values = values.astype("Int64" if values.hasnans else "int64")
    if not labels or options.labels is False or name in (options.numbers or ()):
        return values
    seen = set(values.dropna().unique().tolist())
    named = sorted(code for code in seen if code in labels)
    if not named:
        return values
    if len(named) < len(seen) and not options.labels:
        warn(
            f"Only some values of {name!r} have labels, such as {named[-1]!r} for "
            f"{labels[named[-1]]!r}, so its codes were kept. Give missing= for codes that "
            "mean missing, labels=True for categories, or labels=False to confirm."
        )
        return values
    return _categories(values, seen, labels)


def _exact(values: Column) -> bool:
    return bool(values.abs().max() < 2**53)


def _categories(values: Column, seen: set[Any], labels: Mapping[Any, str]) -> Column:
    """Categories in the order of their codes, with any empty one between those that occur."""
    low, high = min(seen), max(seen)
    comparable = (code for code in labels if isinstance(code, str) == isinstance(low, str))
    codes = sorted(seen | {code for code in comparable if low <= code <= high})
    texts = {
        code: text if identity(text := labels.get(code, "")) else str(code).removesuffix(".0")
        for code in [*codes, *labels]
    }
    uses = collections.Counter(map(identity, texts.values()))
    distinct = [  # two schools may share a name, and must stay two
        texts[code] if uses[identity(texts[code])] == 1 else f"{texts[code].strip()} ({code})"
        for code in codes
    ]
    return pd.Series(
        pd.Categorical.from_codes(pd.Index(codes).get_indexer(values), pd.Index(distinct))
    )
