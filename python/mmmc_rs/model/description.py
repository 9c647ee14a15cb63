"""Says in words what a model understood."""

import itertools

import numpy as np

from mmmc_rs.design.checks.structure import classifications, relations
from mmmc_rs.design.encoder import Design
from mmmc_rs.design.random.terms import TermDesign
from mmmc_rs.model.problem import ModelInfo, Problem
from mmmc_rs.util.wording import aligned, counted, first_few, section

_LONGEST_RUN = 8


def heading(info: ModelInfo) -> list[str]:
    """The lines that open a model's description and its results."""
    family, dropped = info.family, info.rows_given - info.rows
    rows = f"{counted(info.rows, 'row')} used"
    return [
        " ".join(info.formula.text.split()),
        f"Family {family.name}, {family.link} link; {rows}"
        + (f", {dropped:,} dropped for missing values" if dropped else ""),
        *info.notes,
    ]


def describe(problem: Problem) -> str:
    """Rows, classifications, their structure, the priors, and any notes and warnings."""
    info = problem.info
    outline, notes = (problem.outline, []) if problem.outline else _outline(problem.design)
    lines = [
        *heading(info),
        *outline,
        *section("Variance and correlation functions", aligned(functions(info))),
        *section("Priors", aligned(_abridged(info))),
        *section("Notes", notes),
        *section("Warnings", info.warnings),
    ]
    return "\n".join(lines)


def _outline(design: Design) -> tuple[list[str], list[str]]:
    structure, notes = relations(design.terms)
    missing = {name: counted(count, "row") for name, count in design.missing.items()}
    sizes = {term.name: _size(term) for term in classifications(design.terms)}
    lines = [
        *section("Missing", aligned(missing)),
        *section("Classifications", aligned(sizes)),
        *section("Structure", structure),
    ]
    return lines, design.notes + notes


def functions(info: ModelInfo) -> dict[str, str]:
    """The formula and link of each variance and correlation function."""
    encoder, lines = info.encoder, {}
    for name, function in encoder.variance_functions.items():
        if function.link != "quadratic":
            lines[f"varfn({name})"] = f"{function.formula}, {function.link} link"
    for name, function in encoder.correlation_functions.items():
        options = {"along": function.along, "within": function.within}
        extra = "".join(f", {key} {' and '.join(on)}" for key, on in options.items() if on)
        lines[f"corfn({name})"] = f"{function.formula}, {function.link} link{extra}"
    return lines


def _abridged(info: ModelInfo) -> dict[str, str]:
    """One line for a long run of a variance function's coefficients that have the same prior."""
    lines, priors, coefficients = {}, info.priors, set(info.names_of_kind("varfn"))
    runs = itertools.groupby(priors, lambda name: name in coefficients and priors[name])
    for words, run in runs:
        names = list(run)
        if words and len(names) > _LONGEST_RUN:
            lines[first_few(names, 1)] = words
        else:
            lines |= {name: priors[name] for name in names}
    return lines


def _size(term: TermDesign) -> str:
    rows = np.bincount(term.members, minlength=len(term.units))
    text = f"{counted(len(term.units), 'unit')}, {_range(rows, 'row')} each"
    if term.starts is None:
        return text
    counts = np.diff(term.starts)
    members = f"{_range(counts, 'member')} a row (mean {counts.mean():.2f})"
    return f"{text}; multiple membership, {members}"


def _range(counts: np.ndarray, noun: str) -> str:
    low, high = counts.min(), counts.max()
    return counted(high, noun) if low == high else f"{low:,} to {high:,} {noun}s"
