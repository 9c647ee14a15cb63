"""Imports the readers that come with the `files` extra."""

import importlib
from types import ModuleType

from mmmc_rs.errors import ModelError


def require(module: str, kind: str) -> ModuleType:
    """The module that reads this kind of file, or an error with the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ModelError(
            f'Reading {kind} files needs {module}. Install it with: pip install "mmmc-rs[files]"'
        ) from None
