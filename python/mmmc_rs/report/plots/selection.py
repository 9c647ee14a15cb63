"""Finds the parameters that a user asks to see."""

import re
from collections.abc import Iterable, Sequence

from mmmc_rs.design.naming import same_name
from mmmc_rs.errors import ModelError
from mmmc_rs.util.wording import suggest

Wanted = str | Iterable[str] | None


def select(wanted: str | Iterable[str], names: Sequence[str]) -> list[str]:
    """The parameters with these names, in which * stands for any text."""
    chosen = []
    single = isinstance(wanted, str) or not isinstance(wanted, Iterable)
    for pattern in map(str, [wanted] if single else wanted):
        wild = re.compile(".*".join(map(re.escape, pattern.split("*"))), re.DOTALL)
        found = [pattern] if pattern in names else [n for n in names if same_name(n, pattern)]
        found = found or [name for name in names if wild.fullmatch(name)]
        if not found:
            raise ModelError(f"There is no parameter {pattern!r}.{suggest(pattern, names)}")
        chosen += found
    if not chosen:
        raise ModelError("Name at least one parameter.")
    return list(dict.fromkeys(chosen))
