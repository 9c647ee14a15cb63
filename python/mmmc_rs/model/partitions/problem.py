"""Prepares a problem from partitions: transforms, then levels, then scales, then cross-products."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any, NoReturn

import numpy as np

from mmmc_rs.data.sources import is_dask
from mmmc_rs.design.checks.identification import check_design
from mmmc_rs.design.encoder import Design, Encoder
from mmmc_rs.design.expressions.evaluation import evaluate_finite
from mmmc_rs.design.fixed.scaling import Scaling, scaling_from
from mmmc_rs.design.parameters import Parameters
from mmmc_rs.design.random.neighbours import Car
from mmmc_rs.design.random.roles import Roles
from mmmc_rs.errors import ModelError
from mmmc_rs.families import FAMILIES, make_family
from mmmc_rs.formula import parse_formula
from mmmc_rs.model.partitions.products import reduced_spec
from mmmc_rs.model.partitions.representatives import representatives
from mmmc_rs.model.partitions.scan import Moments, Rows, Scanner
from mmmc_rs.model.partitions.sources import DaskSource, ParquetSource
from mmmc_rs.model.partitions.transforms import learn_transforms
from mmmc_rs.model.problem import Problem, assemble
from mmmc_rs.util.arrays import Floats
from mmmc_rs.util.wording import aligned, counted, section


def reducible(text: str, data: Any, family: str) -> bool:
    """Whether the data come in partitions, and the formula needs only their cross-products."""
    folder = isinstance(data, str | os.PathLike) and os.path.isdir(data)
    known = isinstance(family, str) and family in FAMILIES
    if not ((folder or is_dask(data)) and known and FAMILIES[family].reducible):
        return False
    formula = parse_formula(text)
    encoder = Encoder(formula.right)
    linked = any(isinstance(term.grouping, Car | Roles) for term in encoder.terms)
    plain = not formula.left.additions and formula.left.response.function != "mvbind"
    return plain and not linked and encoder.level_one is None


def prepare(
    text: str,
    data: Any,
    family_name: str,
    *,
    link: str | None,
    priors: str | Mapping[Any, Any] | None,
    levels: Sequence[Any] | None,
) -> Problem:
    """Like `problem.prepare`, without ever holding more than a few partitions."""
    formula = parse_formula(text)
    family = make_family(family_name, formula.left, link, levels)
    parameters, encoder = Parameters(priors), Encoder(formula.right)
    scanner = Scanner(DaskSource(data) if is_dask(data) else ParquetSource(data), encoder, family)
    learn_transforms(scanner)
    table, members, _ = encoder.select(representatives(scanner), {})
    encoder.encode_selected(table, members, {}, learning=True)

    totals = reduce(add, scanner.scan(_totals))
    rows, means, covariance = totals.moments.rows, totals.moments.means, totals.moments.covariance()
    columns = encoder.fixed.encode(table)
    encoder.scaling = scaling_from(columns, means[:-2], covariance[:-2, :-2])
    design = encoder.encode_selected(table, members, {})
    terms = zip(design.terms, totals.magnitudes(), strict=True)
    design = replace(design, terms=[replace(term, magnitudes=found) for term, found in terms])
    if design.offset is not None:  # the priors need its mean over all the rows
        design = replace(design, offset=np.full(len(table), means[-2] - means[-1]))
    spread = float(np.sqrt(covariance[-2, -2]))
    response = replace(family.read(table), location=float(means[-2]), spread=spread)
    # Any term may have a unit for each row of the representatives; only all the rows can tell.
    singular = [term for term in design.terms if len(term.units) == rows]
    warnings = family.check(response, replace(design, terms=singular)) + check_design(design)
    problem = assemble(formula, family, parameters, encoder, design, response, warnings)

    kept = [k for k, column in enumerate(columns) if column.name in encoder.scaling.names]
    origin = _least_squares(totals.moments, kept, encoder.scaling)
    spec = reduced_spec(scanner, problem.spec, rows, origin)
    info = replace(problem.info, rows=rows, rows_given=scanner.given)
    info.hierarchy["complete"] = False
    absent: Any = _Absent()
    response = replace(response, arrays=absent)
    outline = _outline(scanner, design)
    return Problem(info, absent, response, spec, outline, unscaled=problem.unscaled)


class _Absent:
    """Stands where a problem's rows would be, so that nothing takes the few kept for them."""

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):
            raise AttributeError(name)
        self.__getitem__(name)

    def __getitem__(self, key: object) -> NoReturn:
        raise ModelError(
            "That needs the model's rows, which were reduced to cross-products. Build the model "
            "from a table in memory, such as pandas.read_parquet(folder) or frame.compute()."
        )


@dataclass(frozen=True)
class _Totals:
    """Moments of X, y and y less the offset; each term's sums of squares, and how many in each."""

    moments: Moments
    squares: list[Floats]
    counts: list[int]

    def __add__(self, other: "_Totals") -> "_Totals":
        squares, counts = map(add, self.squares, other.squares), map(add, self.counts, other.counts)
        return _Totals(self.moments + other.moments, list(squares), list(counts))

    def magnitudes(self) -> list[Floats]:
        return [np.sqrt(sums / n) for sums, n in zip(self.squares, self.counts, strict=True)]


def _totals(rows: Rows) -> _Totals:
    encoder, table = rows.encoder, rows.table
    y = rows.family.read(table).arrays["response"]
    offset = sum(evaluate_finite(part, table, encoder.offset_state) for part in encoder.offsets)
    columns = [column.values for column in encoder.fixed.encode(table)]
    squares, counts = [], []
    for term in encoder.terms:
        members = rows.members[term.grouping]
        counts.append(len(members.units.codes) if term.covariates() else len(table))
        squares.append(term.values(table, members, learning=False)[2] ** 2 * counts[-1])
    return _Totals(Moments.of([*columns, y, y - offset], len(table)), squares, counts)


def _least_squares(moments: Moments, kept: list[int], scaling: Scaling) -> Floats:
    """Standardised coefficients near the estimate, about which no cross-product cancels."""
    means = (moments.means[kept] - scaling.centres) / scaling.scales
    rows = moments.products[kept] / scaling.scales[:, None] / moments.rows
    gram = rows[:, kept] / scaling.scales + np.outer(means, means)
    right = rows[:, -1] + means * moments.means[-1]
    return np.linalg.lstsq(gram, right, rcond=None)[0] if kept else np.empty(0)


def _outline(scanner: Scanner, design: Design) -> list[str]:
    missing = {name: counted(count, "row") for name, count in scanner.missing.items()}
    sizes = {term.name: counted(len(term.units), "unit") for term in design.terms}
    return [
        f"Reduced to cross-products from {counted(scanner.source.count, 'partition')}",
        *section("Missing", aligned(missing)),
        *section("Classifications", aligned(sizes)),
    ]
