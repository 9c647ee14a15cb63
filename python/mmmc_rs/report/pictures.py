"""Plots as embedded SVG, the same whatever the program has asked of matplotlib."""

import base64
import contextlib
import io
import threading
import warnings
from collections.abc import Callable, Iterator
from html import escape
from typing import Any

from mmmc_rs.report.plots.canvas import Canvas

# The browser sets the text, so labels in any script find a font.
_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "mmmc"}
_MISSING_GLYPHS = "Glyph .* missing|Matplotlib currently does not support"
_drawing = threading.Lock()


def image(description: str, draw: Callable[..., Any], *arguments: Any) -> str:
    """An element with the axes or figure that `draw(*arguments, canvas)` gives."""
    file = io.BytesIO()
    with _drawing, _own_settings(), _without_glyph_warnings():
        figure = draw(*arguments, Canvas(detached=True)).figure
        figure.savefig(file, format="svg", dpi=130, metadata={"Date": None, "Creator": None})
    data = base64.b64encode(file.getvalue()).decode()
    width = round(88 * figure.get_figwidth())
    return f'<img alt="{escape(description)}" width={width} src="data:image/svg+xml;base64,{data}">'


@contextlib.contextmanager
def _own_settings() -> Iterator[None]:
    """This thread alone reads matplotlib's defaults and our settings.

    matplotlib takes them only from one global dict. `rc_context` would overwrite that under other
    threads, and then undo their changes, so this redirects the reads and writes no value.
    """
    import matplotlib

    shared: Any = matplotlib.rcParams
    defaults: Any = matplotlib.rcParamsDefault
    usual, thread = type(shared), threading.get_ident()

    def read(self: Any, key: str) -> Any:
        if threading.get_ident() != thread or key == "backend":
            return usual.__getitem__(self, key)
        return _SETTINGS[key] if key in _SETTINGS else defaults[key]

    try:
        shared.__class__ = type(usual.__name__, (usual,), {"__getitem__": read})
        yield
    finally:
        shared.__class__ = usual


@contextlib.contextmanager
def _without_glyph_warnings() -> Iterator[None]:
    """One filter comes and goes, since `catch_warnings` would undo other threads' filters too."""
    warnings.filterwarnings("ignore", _MISSING_GLYPHS, module="mmmc_rs")
    filters: Any = warnings.filters
    ours = [own for own in filters if getattr(own[1], "pattern", "") == _MISSING_GLYPHS]
    try:
        yield
    finally:
        with contextlib.suppress(ValueError, IndexError):
            filters.remove(ours[0])
