"""Pieces of HTML. Every text passes through `escape` here, and nothing refers to another file."""

from collections.abc import Iterable
from html import escape

import pandas as pd

from mmmc_rs.fit.formatting import format_cells

# Colours are inherited or translucent, so that a notebook's dark theme stays legible.
STYLE = """
.mmmc { line-height: 1.45; overflow-wrap: anywhere; }
.mmmc h3 { font-size: 1em; margin: 1.1em 0 .3em; }
.mmmc p { margin: .25em 0; }
.mmmc pre { margin: .3em 0; white-space: pre-wrap; font-size: .9em; background: none; }
.mmmc .formula { padding: .5em .8em; background: #8882; border-radius: 4px; }
.mmmc .warnings { margin: 1em 0; padding: .1em 1em .5em; border-left: 4px solid #d55e00;
  background: #d55e0018; }
.mmmc .warnings p { margin: .4em 0; }
.mmmc .wide { overflow-x: auto; margin: .8em 0; }
.mmmc table { border-collapse: collapse; table-layout: auto; font-size: .9em;
  color: inherit; font-variant-numeric: tabular-nums; }
.mmmc th, .mmmc td { padding: .2em .6em; text-align: right; white-space: nowrap;
  border-bottom: 1px solid #8884; }
.mmmc thead th { border-bottom-color: #888; }
.mmmc tr > :first-child { text-align: left; white-space: pre-wrap; min-width: 12em; }
.mmmc tbody th { font-weight: normal; }
.mmmc img { max-width: 100%; vertical-align: middle; margin: .6em 0; }
"""


def element(tag: str, text: str, kind: str = "") -> str:
    """An element that holds only text; `kind` is its class."""
    return f"<{tag}{kind and f' class={kind}'}>{escape(text)}</{tag}>"


def heading(lines: list[str]) -> str:
    """A formula, and the lines that follow it in print."""
    formula, *rest = lines
    return element("pre", formula, "formula") + "".join(element("p", line) for line in rest)


def section(title: str, lines: Iterable[str]) -> str:
    """Lines under a title, or nothing if there are none. Warnings stand out."""
    lines = list(lines)
    if not lines:
        return ""
    if title == "Warnings":
        body = "".join(element("p", line) for line in lines)
        return f"<div class=warnings>{element('h3', title)}{body}</div>"
    return element("h3", title) + element("pre", "\n".join(lines))


def table(frame: pd.DataFrame) -> str:
    """A table of text, whose index labels the rows."""
    head = "".join(element("th", str(name)) for name in [frame.index.name or "", *frame.columns])
    body = "\n".join(
        f"<tr>{element('th', str(name))}{''.join(element('td', cell) for cell in row)}</tr>"
        for name, *row in frame.itertuples()
    )
    rows = f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody>"
    return f"<div class=wide><table>{rows}</table></div>"


def numbers(frame: pd.DataFrame) -> str:
    """A summary, each row to the precision that its second column warrants."""
    return table(format_cells(frame, str(frame.columns[1])).set_axis(frame.index))
