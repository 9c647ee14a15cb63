"""Dataclasses as dicts of fields by name. No field is dropped or made up without a word."""

import dataclasses
import functools
import types
import typing
from collections.abc import Collection, Mapping
from typing import Any, TypeVar

import numpy as np

from mmmc_rs.errors import ModelError, warn
from mmmc_rs.util.wording import quoted

_Record = TypeVar("_Record")
_hints = functools.cache(typing.get_type_hints)


def to_fields(record: Any, without: Collection[str] = ()) -> dict[str, Any]:
    """A dataclass's fields, uncopied."""
    names = [field.name for field in dataclasses.fields(record)]
    return {name: getattr(record, name) for name in names if name not in without}


def expected(
    what: str, saved: Mapping[str, Any], required: Collection[str], optional: Collection[str] = ()
) -> dict[str, Any]:
    """The saved fields that this release reads. It warns of others, and refuses a lack."""
    if lacking := [name for name in required if name not in saved]:
        raise ModelError(f"Its {what} lacks {quoted(lacking)}.")
    if unknown := [name for name in saved if name not in required and name not in optional]:
        warn(
            f"The saved {what} has {quoted(unknown)}, which this release of mmmc-rs does not know. "
            "That is left out, and saving the fit again would lose it. Upgrade mmmc-rs."
        )
    return {name: value for name, value in saved.items() if name not in unknown}


def known_fields(
    kind: Any, saved: Mapping[str, Any], without: Collection[str] = ()
) -> dict[str, Any]:
    """The saved fields of a dataclass, less those that it is read `without`.

    An absent one that has a default is warned of. One of the wrong type is a TypeError.
    """
    fields = [field for field in dataclasses.fields(kind) if field.name not in without]
    required = [f.name for f in fields if f.default is f.default_factory is dataclasses.MISSING]
    what, hints = kind.__name__.lower(), _hints(kind)
    found = expected(what, saved, required, hints)
    if absent := [field.name for field in fields if field.name not in saved]:
        warn(f"The saved {what} lacks {quoted(absent)}, so the default is used.")
    found = {name: value for name, value in found.items() if name not in without}
    for name, value in found.items():
        if not conforms(value, hints[name]):
            raise TypeError(f"{kind.__name__}.{name} has the wrong type")
    return found


def from_fields(kind: type[_Record], saved: Mapping[str, Any], **built: Any) -> _Record:
    """A dataclass from its saved fields and those already `built`."""
    return kind(**known_fields(kind, saved, built), **built)


def conforms(value: Any, hint: Any) -> bool:
    """Whether plain data has this annotation's type."""
    kind, parts = typing.get_origin(hint) or hint, typing.get_args(hint)
    kind = typing.get_origin(getattr(kind, "__value__", None)) or kind  # NDArray may be an alias
    if kind is Any:
        return True
    if kind is typing.Literal:
        return value in parts
    if kind in (typing.Union, types.UnionType):
        return any(conforms(value, part) for part in parts)
    if typing.is_typeddict(kind):
        hints = _hints(kind)
        return (
            isinstance(value, dict)
            and kind.__required_keys__ <= value.keys()
            and all(conforms(value[key], hints[key]) for key in hints.keys() & value.keys())
        )
    if kind is list:
        return isinstance(value, list) and all(conforms(item, parts[0]) for item in value)
    if kind is dict:
        return isinstance(value, dict) and all(conforms(v, parts[1]) for v in value.values())
    if kind is np.ndarray:
        scalar = parts[-1]
        if typing.get_origin(scalar) is np.dtype:
            (scalar,) = typing.get_args(scalar)
        scalar = typing.get_origin(scalar) or scalar
        return isinstance(value, np.ndarray) and np.issubdtype(value.dtype, scalar)
    return isinstance(value, int | float if kind is float else kind)
