"""Models and fits as a notebook shows them."""

from mmmc_rs.display import markup
from mmmc_rs.display.pictures import image
from mmmc_rs.plots.diagram import diagram
from mmmc_rs.plots.views import View
from mmmc_rs.problem import Blueprint
from mmmc_rs.results.summary import printed, warnings_of

_MOST_ROWS = 100


def model_cell(blueprint: Blueprint, description: str) -> str:
    """The printed description, with the classification diagram after its heading."""
    head, *rest = blocks(description)
    return _cell([markup.heading(head), diagram_image(blueprint), *sections(rest)])


def fit_cell(view: View) -> str:
    """The printed summary, with its warnings above the table."""
    head, _, *rest = blocks(printed(view.fit, view.level))
    parts = [markup.heading(head), markup.section("Warnings", warnings_of(view.fit))]
    parts.append(markup.numbers(view.summary.head(_MOST_ROWS)))
    if (more := len(view.summary) - _MOST_ROWS) > 0:
        parts.append(markup.element("p", f"summary() has {more:,} more."))
    return _cell([*parts, *sections(rest)])


def diagram_image(blueprint: Blueprint) -> str:
    """The classification diagram, or nothing for a model without random terms."""
    if not blueprint.encoder.terms:
        return ""
    return image("Classification diagram", diagram, blueprint)


def blocks(text: str) -> list[list[str]]:
    """The lines of each part of a printed model or fit."""
    return [block.split("\n") for block in text.split("\n\n")]


def sections(parts: list[list[str]]) -> list[str]:
    """Printed sections, each a title and indented lines."""
    return [markup.section(title, (s.removeprefix("  ") for s in lines)) for title, *lines in parts]


def _cell(parts: list[str]) -> str:
    # Without these classes, MathJax 2 and 3 would typeset a label such as $x$.
    opening = '<div class="mmmc tex2jax_ignore mathjax_ignore">'
    return f"{opening}<style>{markup.STYLE}</style>{''.join(parts)}</div>"
