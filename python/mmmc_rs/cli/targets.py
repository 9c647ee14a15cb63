"""Guards the files that the command writes."""

import os
from collections.abc import Iterable, Mapping

from mmmc_rs.errors import ModelError
from mmmc_rs.fit.storage.atomic import resolved


def check_targets(targets: Mapping[str, str], sources: Iterable[str]) -> None:
    """Before any work, refuse a file that cannot be written or would replace one in use."""
    taken = {os.path.realpath(os.path.expanduser(path)): "an input" for path in sources}
    for name, path in targets.items():
        target = resolved(path)
        if str(target) in taken:
            raise ModelError(f"--{name} would replace {path}, which is {taken[str(target)]}.")
        if not (target.parent.is_dir() and os.access(target.parent, os.W_OK)):
            raise ModelError(f"Cannot write {path}: its folder is missing or read-only.")
        taken[str(target)] = f"also --{name}"
