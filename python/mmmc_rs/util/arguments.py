"""Checks of the numbers and options that many methods take."""

import numbers
from collections.abc import Sequence
from typing import Any

from mmmc_rs.errors import ModelError
from mmmc_rs.machine import usable_cores
from mmmc_rs.util.wording import suggest


def checked_threads(threads: int | None) -> int:
    """The number of threads; by default, the cores that this process may use."""
    return usable_cores() if threads is None else whole_number("threads", threads, 1, 4096)


def whole_number(name: str, value: Any, least: int, most: int = 10**9) -> int:
    """`value` as an int, if it is a whole number in range."""
    integral = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if (integral or (isinstance(value, float) and value.is_integer())) and least <= value <= most:
        return int(value)
    raise ModelError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")


def one_of(name: str, value: Any, choices: Sequence[str]) -> str:
    """An option's value, if it is among the choices."""
    if not isinstance(value, str) or value not in choices:
        raise ModelError(f"{name}= cannot be {value!r}.{suggest(value, choices)}")
    return value
