"""Models and fits as a notebook shows them."""

from mmmc_rs.fit.summary import printed, warnings_of
from mmmc_rs.model.problem import ModelInfo
from mmmc_rs.report import markup
from mmmc_rs.report.pictures import image
from mmmc_rs.report.plots.diagram import diagram
from mmmc_rs.report.plots.views import View

_MOST_ROWS = 100


def model_cell(info: ModelInfo, description: str) -> str:
    """The printed description, with the classification diagram after its heading."""
    head, *rest = blocks(description)
    return _cell([markup.heading(head), diagram_image(info), *sections(rest)])


def fit_cell(view: View) -> str:
    """The printed summary, with its warnings above the table."""
    head, _, *rest = blocks(printed(view.fit, view.level))
    parts = [markup.heading(head), markup.section("Warnings", warnings_of(view.fit))]
    parts.append(markup.numbers(view.summary.head(_MOST_ROWS)))
    if (more := len(view.summary) - _MOST_ROWS) > 0:
        parts.append(markup.element("p", f"summary() has {more:,} more."))
    return _cell([*parts, *sections(rest)])


def diagram_image(info: ModelInfo) -> str:
    """The classification diagram, or nothing for a model without random terms."""
    if not info.encoder.terms:
        return ""
    return image("Classification diagram", diagram, info)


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
