"""The errors and warnings that users see."""

import inspect
import warnings

_PASSED_OVER = ("mmmc_rs", "contextlib", "functools")


class ModelError(ValueError):
    """A mistake in a formula, in data or in an option."""


class ModelWarning(UserWarning):
    """The model can be fitted, but something about it deserves a look."""


class ConvergenceWarning(ModelWarning):
    """The draws may not describe the posterior well, or a maximum was not reached."""


def warn(message: str, category: type[Warning] = ModelWarning) -> None:
    """Issue a warning at the user's own line, however deep in the package its cause was found."""
    frame, depth = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _PASSED_OVER:
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, category, stacklevel=depth)
