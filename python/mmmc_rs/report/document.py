"""A fit as one self-contained page."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from mmmc_rs.data.labels import spelling
from mmmc_rs.engine import version
from mmmc_rs.errors import ModelError
from mmmc_rs.fit.effects import effects_table
from mmmc_rs.fit.mcmc.samples import Samples
from mmmc_rs.fit.storage.atomic import FilePath, replacing, resolved
from mmmc_rs.fit.summary import printed, warnings_of
from mmmc_rs.model.description import functions
from mmmc_rs.report import markup
from mmmc_rs.report.cells import blocks, diagram_image, sections
from mmmc_rs.report.pictures import image
from mmmc_rs.report.plots import curves, intervals
from mmmc_rs.report.plots.canvas import percent
from mmmc_rs.report.plots.chains import traces
from mmmc_rs.report.plots.functions import function_plot
from mmmc_rs.report.plots.predictive import predictive_check, replicate
from mmmc_rs.report.plots.views import View
from mmmc_rs.util.wording import aligned, counted

_MOST_INTERVALS = 60
_MOST_EFFECTS = 4
_EXTREMES = 10
_REPLICATES, _MOST_REPLICATED = 200, 20_000_000
_STYLE = """
body { max-width: 66em; margin: 2em auto; padding: 0 1.2em; color: #22262b; background: white;
  font-family: system-ui, sans-serif; }
h1 { font-size: 1.6em; }
h2 { font-size: 1.25em; margin-top: 1.8em; border-bottom: 1px solid #ccc; }
nav a { margin-right: 1.2em; color: #0072b2; }
nav { margin: 1em 0; }
summary { cursor: pointer; color: #0072b2; }
.mmmc .words tr > :last-child { text-align: left; white-space: normal; min-width: 20em; }
footer { margin: 3em 0 1em; color: #666; font-size: .85em; }
@media print { nav { display: none; } h2, h3 { break-after: avoid; } }
"""


def check_page_name(path: FilePath) -> None:
    """Refuse a name such as fit.pdf, which promises another format or belongs to another file."""
    resolved(path)
    if Path(path).suffix.lower() not in ("", ".html", ".htm"):
        raise ModelError(f"The report is a web page, so end {path} with .html.")


def write_report(view: View, path: FilePath, title: str | None) -> None:
    """Write the page, leaving any file at `path` whole if that fails."""
    check_page_name(path)
    with replacing(path) as file:
        file.write(_page(view, title).encode("utf-8", "replace"))


def _page(view: View, title: str | None) -> str:
    info = view.info
    title = f"Model of {info.formula.left.response.text}" if title is None else str(title)
    head, _, *remarks = blocks(printed(view.fit, view.level))
    chapters = {
        "Structure": "\n".join(_structure(view)),
        "Parameters": "\n".join(
            [markup.numbers(view.summary), *sections(remarks), *_forests(view)]
        ),
        "Functions": "\n".join(_functions(view)),
        "Unit effects": "\n".join(_effects(view)),
        "Predictive check": "\n".join(_predictive(view)),
        "Chains": "\n".join(_chains(view)),
        "Priors": "\n".join(_priors(view)),
    }
    chapters = {name: body for name, body in chapters.items() if body}
    links = " ".join(f'<a href="#part{k}">{name}</a>' for k, name in enumerate(chapters))
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            markup.element("title", title),
            f"<style>{markup.STYLE}{_STYLE}</style></head><body class=mmmc>",
            markup.element("h1", title),
            markup.heading(head),
            markup.section("Warnings", warnings_of(view.fit)),
            f"<nav>{links}</nav>",
            *(f'<h2 id="part{k}">{n}</h2>\n{body}' for k, (n, body) in enumerate(chapters.items())),
            markup.element("footer", f"Fitted with mmmc-rs {version()}"),
            "</body></html>\n",
        ]
    )


def _structure(view: View) -> Iterator[str]:
    if picture := diagram_image(view.info):
        yield picture
        yield markup.element(
            "p",
            "An arrow leads from units to the classification that they belong to. It is double "
            "where they can belong to several of its units. Boxes with no path between them are "
            + ("crossed." if view.info.hierarchy["complete"] else "crossed or nested."),
        )
    yield from (markup.element("p", note) for note in view.info.hierarchy["notes"])


def _forests(view: View) -> Iterator[str]:
    variances = view.info.names_of_kind("var")
    for title, names in (("Coefficients", view.info.slopes()), ("Variances", variances)):
        if len(names) > _MOST_INTERVALS:
            title += f": the first {_MOST_INTERVALS} of {len(names):,}"
        if names:
            yield markup.element("h3", title)
            yield image(title, view.forest, names[:_MOST_INTERVALS])


def _functions(view: View) -> Iterator[str]:
    if formulas := aligned(functions(view.info)):
        yield markup.element("pre", "\n".join(formulas))
    for found in (
        curves.variance_curves(view.info),
        curves.correlation_curves(view.info),
    ):
        for name, curve in found.items():
            what = f"{curve.quantity} function of {name}"
            try:
                yield image(what, function_plot, name, curve, view.band, view.level)
            except ModelError as error:
                # A formula such as C(round(x)) can be undefined between the data's values.
                yield markup.element("p", f"{what}, not drawn on an even grid: {error}")


def _effects(view: View) -> Iterator[str]:
    for term, names in intervals.effect_names(view.info).items():
        every = effects_table(view.fit, term, view.level)
        for effect in names[:_MOST_EFFECTS]:
            table, title = intervals.one_effect(every, term, names, effect)
            yield markup.element("h3", title)
            yield image(f"Ranked effects of {title}", intervals.caterpillar, table, "", view.level)
            yield image(f"Normal quantile plot of {title}", intervals.normal_quantiles, table, "")
            yield _extremes(table, view.level)
        if (more := len(names) - _MOST_EFFECTS) > 0:
            yield markup.element("p", f"Not shown: {counted(more, 'more effect')} of {term}.")


def _extremes(table: pd.DataFrame, level: float) -> str:
    which = "Every unit"
    if len(table) > intervals.MOST_NAMED:
        which = f"The {_EXTREMES} highest and {_EXTREMES} lowest units"
        table = pd.concat([table.head(_EXTREMES), table.tail(_EXTREMES)])
    units = [":".join(map(spelling, u if isinstance(u, tuple) else [u])) for u in table.index]
    shown = table.drop(columns="rank").set_axis(pd.Index(units, name="unit")).iloc[::-1]
    summary = markup.element("summary", f"{which}, with {percent(level)} intervals")
    return f"<details>{summary}{markup.numbers(shown)}</details>"


def _predictive(view: View) -> Iterator[str]:
    draws = min(_REPLICATES, _MOST_REPLICATED // view.info.rows)
    if not isinstance(view.fit.numbers, Samples) or draws < _REPLICATES // 5:
        return
    responses = view.info.family.responses()
    for response in responses[:_MOST_EFFECTS] or [None]:  # type: ignore[list-item]
        try:
            found = replicate(view.fit, response=response, draws=draws)
        except ModelError as error:
            reason, *_ = str(error).split(". ")
            yield markup.element("p", f"Not drawn. {reason.removesuffix('.')}.")
            return
        yield image(f"Observed and replicated {found.name}", predictive_check, found, None)


def _chains(view: View) -> Iterator[str]:
    if isinstance(view.fit.numbers, Samples):
        what = "Trace, density and autocorrelation of each chain"
        yield image(what, traces, view.info, view.fit.numbers, None)


def _priors(view: View) -> Iterator[str]:
    if isinstance(view.fit.numbers, Samples):
        priors = pd.Series(view.info.priors, name="prior").rename_axis("parameter")
        table = f"<div class=words>{markup.table(priors.to_frame())}</div>"
        long = len(priors) > _MOST_INTERVALS
        yield (
            f"<details><summary>{len(priors):,} priors</summary>{table}</details>"
            if long
            else table
        )
