"""Gathers a model's variance functions, correlations and maps into each covariance's spec."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from mmmc_rs.data.files.options import DataFile
from mmmc_rs.data.table import Table
from mmmc_rs.design.covariance.correlation import correlation_spec
from mmmc_rs.design.covariance.functions import Function
from mmmc_rs.design.covariance.linear import distinct_rows
from mmmc_rs.design.covariance.options import (
    Correlation,
    Variance,
    as_list,
    columns_of,
    formula_for,
)
from mmmc_rs.design.covariance.sites import Sites
from mmmc_rs.design.covariance.spatial import car_spec, map_notes
from mmmc_rs.design.covariance.variance import constant_spec, quadratic_spec, variance_spec
from mmmc_rs.design.covariance.within import within_spec
from mmmc_rs.design.fixed.columns import INTERCEPT
from mmmc_rs.design.naming import Parameter, variance_name, variances_of
from mmmc_rs.design.parameters import Parameters
from mmmc_rs.design.random.neighbours import Car, Map
from mmmc_rs.design.random.terms import TermDesign, TermEncoder
from mmmc_rs.design.random.units import RESIDUAL, unit_table
from mmmc_rs.engine import spec
from mmmc_rs.errors import ModelError
from mmmc_rs.formula import RandomTerm
from mmmc_rs.util.arrays import Integers, Mask
from mmmc_rs.util.wording import suggest

Variances = str | Variance | Mapping[str, str | Variance] | None
Correlations = Correlation | Mapping[str, Correlation] | None
_Option = TypeVar("_Option", Variance, Correlation)


class Dependence:
    """The user's options for one model. It lives only while the model is being assembled.

    Attributes:
        variance_functions, correlation_functions: Those trained so far, by the term's name.
        sites: What each correlation function knew of its units and pairs.
        warnings: Warnings about what the data can identify.
    """

    def __init__(
        self,
        terms: list[TermEncoder],
        level_one: RandomTerm | None,
        variance: Variances = None,
        correlation: Correlations = None,
        neighbours: Mapping[str, Any] | None = None,
        data: Any = None,
    ) -> None:
        self._terms: list[TermEncoder] = terms
        self._level_one = level_one
        self._quadratic = formula_for(_formula(level_one), data) if level_one else ""
        self._cars = list(dict.fromkeys(t.grouping for t in terms if isinstance(t.grouping, Car)))
        self._piped: dict[Any, bytes] = {}
        self._variances = self._by_name(variance, Variance, data)
        self._correlations = self._by_name(correlation, Correlation, data)
        self._neighbours = {} if neighbours is None else neighbours
        self._maps: dict[str, Map] = {}
        self.variance_functions: dict[str, Function] = {}
        self.correlation_functions: dict[str, Function] = {}
        self.sites: dict[str, Sites] = {}
        self.warnings: list[str] = []
        if level_one and RESIDUAL in self._variances:
            raise ModelError(
                "Model the level-1 variance with variance= or (... | residual), not both."
            )
        if not isinstance(self._neighbours, Mapping):
            raise ModelError("neighbours= must be a dict, as in {'area': edges}.")
        known = [name for car in self._cars for name in (car.area, car.name)]
        for name in self._neighbours.keys() - known:
            raise ModelError(f"neighbours= has {name!r}, but the formula has no car({name}).")

    def columns(self) -> list[str]:
        """The columns to read from the data."""
        return [*self._row_columns(), *(slot for car in self._cars for slot in car.slots)]

    def missing(self, table: Table) -> dict[str, Mask]:
        """The rows that cannot be used, by the column to blame."""
        return {column: table.missing(column) for column in self._row_columns()}

    def read_maps(self, table: Table) -> list[str]:
        """Give each car() term all the areas of its map as units. Returns notes on the maps."""
        for car in self._cars:
            given = self._neighbours.get(car.name, self._neighbours.get(car.area))
            self._maps[car.name] = car.read_map(table, given)
            self.warnings += self._maps[car.name].warnings
        for term in self._terms:
            if term.grouping.name in self._maps:
                term.units = self._maps[term.grouping.name].areas
        return [note for name, borders in self._maps.items() for note in map_notes(name, borders)]

    def relates(self, name: str) -> bool:
        """Whether the units of a term, or the residuals, depend on one another."""
        return name in self._correlations or name in self._maps

    def term_spec(
        self,
        at: int,
        terms: list[TermDesign],
        table: Table,
        spread: float,
        parameters: Parameters,
        variances: list[Parameter] | None = None,
    ) -> spec.Term:
        """The engine's spec of `terms[at]`. It declares the term's parameters.

        The `variances` are given if the term has effects on several responses.
        """
        term = terms[at]
        name, typical = term.name, spread / term.magnitudes
        values = None if term.values is None else term.values.ravel()
        entries = spec.Entries(starts=term.starts, members=term.members, values=values)
        within = function_spec = None
        variance, several = self._variances.get(name), len(term.effects) > 1
        if variance is None or several:
            correlated = self._terms[at].correlated
            variances = variances or variances_of(name, term.effects)
            within = within_spec(variances, typical, parameters, correlated=correlated)
            if term.is_oddly_weighted():
                within["typical"] = typical / term.weight
        covariates = []
        if variance is not None:
            if several and variance.link != "log":
                raise ModelError(f"{name} has several effects, so its variance needs the log link.")
            function = Function(variance.formula, variance.link, relative=several)
            self.variance_functions[name] = function
            units = unit_table(term, columns_of(variance.formula), table, variance.units)
            function_spec, warnings = variance_spec(name, function, units, typical[0], parameters)
            self.warnings += warnings
            covariates.append(units)
        among: spec.Structure | None = function_spec
        if name in self._maps:
            entries, among = car_spec(term, self._maps[name])
            if within and (weight := self._maps[name].odd_weight()) != 1:
                within["typical"] = typical * np.sqrt(weight)
                self.warnings.append(
                    f"The borders of {name} weigh about {weight:.2g}, but var({name}) and its "
                    "prior are for a weight of 1. Give weights that are nearer to 1."
                )
        if option := self._correlations.get(name):
            units = unit_table(term, _coordinates(option), table, option.units)
            rows = term.members if term.starts is None and INTERCEPT in term.effects else None
            links = self._correlate(name, units, rows, terms, parameters)
            self.sites[name] = Sites.of(name, option, units, *covariates)
            among = _composed(function_spec, links)
        width, covariance = len(term.effects), spec.Covariance(within=within, among=among)
        return {"units": len(term.units), "width": width, **entries, "covariance": covariance}

    def residual_spec(
        self, terms: list[TermDesign], table: Table, spread: float, parameters: Parameters
    ) -> spec.Covariance:
        """The covariance of Gaussian residuals. It declares their parameters."""
        within: spec.Within | None = None
        among = None
        if self._level_one:
            function = Function(self._quadratic, "quadratic")
            among, warnings = quadratic_spec(
                function, table, spread, parameters, correlated=self._level_one.correlated
            )
            self.warnings += warnings
            self.variance_functions[RESIDUAL] = function
        elif variance := self._variances.get(RESIDUAL):
            function = Function(variance.formula, variance.link)
            among, _ = variance_spec(RESIDUAL, function, table, spread, parameters)
            self.variance_functions[RESIDUAL] = function
        else:
            within = within_spec(variances_of(RESIDUAL), np.array([spread]), parameters)
        links = self.residual_correlation(terms, table, parameters)
        unknown = variance_name(RESIDUAL) not in parameters.known
        if within is not None and unknown and links and links["name"] == "markov":
            among = constant_spec(within, len(table))
            within = None
        return {"within": within, "among": _composed(among, links)}

    def residual_correlation(
        self, terms: list[TermDesign], table: Table, parameters: Parameters
    ) -> spec.Correlation | None:
        """The `among` spec that correlates the rows of `table`, if the user asked for one."""
        if RESIDUAL not in self._correlations:
            return None
        among = self._correlate(RESIDUAL, table, np.arange(len(table)), terms, parameters)
        self.sites[RESIDUAL] = Sites.of(RESIDUAL, self._correlations[RESIDUAL])
        return among

    def check_all_used(self, family: str) -> None:
        """Refuse a model for the residuals of a family that took none."""
        asked = self._level_one or RESIDUAL in self._variances
        if asked and RESIDUAL not in self.variance_functions:
            raise ModelError(f"This {family} model has no level-1 variance that could vary.")
        if self._correlations.keys() - self.correlation_functions.keys():
            raise ModelError(
                f"This {family} model has no residuals to correlate. Add a term with one unit for "
                "each row, and correlate that."
            )

    def _correlate(
        self,
        name: str,
        table: Table,
        rows: Integers | None,
        terms: list[TermDesign],
        parameters: Parameters,
    ) -> spec.Correlation:
        """`rows` has the unit of each row of the data, if that is a plain intercept."""
        found = correlation_spec(name, self._correlations[name], table, parameters)
        self.correlation_functions[name] = found.function
        if found.equal_within is None or rows is None:
            return found.among
        blocks = found.equal_within[rows]
        count = len(np.unique(blocks))
        rivals = [
            f"the random intercept of {term.name}"
            for term in terms
            if term.starts is None
            and INTERCEPT in term.effects
            and not self.relates(term.name)
            and len(term.units) == count == len(distinct_rows([blocks, term.members], len(rows))[1])
        ]
        if count == 1 and Parameter("coefficient") in parameters.declared:
            rivals.append("the intercept")
        self.warnings += [
            f"The model is not identified: only the priors can tell an equal correlation of {name} "
            f"from {rival}. Remove one of them."
            for rival in rivals
        ]
        return found.among

    def _row_columns(self) -> list[str]:
        wanted = [(n, v.units, columns_of(v.formula)) for n, v in self._variances.items()]
        wanted += [(n, c.units, _coordinates(c)) for n, c in self._correlations.items()]
        if self._level_one:
            wanted.append((RESIDUAL, None, columns_of(self._quadratic)))
        return [
            column
            for name, units, columns in wanted
            for column in columns
            if units is None and (column != name or name == RESIDUAL)
        ]

    def _by_name(self, given: Any, kind: type[_Option], data: Any) -> dict[str, _Option]:
        label = kind.__name__.lower()
        options: dict[str, _Option] = {}
        names: list[str] = [term.grouping.name for term in self._terms]
        for name, option in (given if isinstance(given, Mapping) else {RESIDUAL: given}).items():
            if option is None:
                continue
            option = Variance(option) if kind is Variance and isinstance(option, str) else option
            if not isinstance(option, kind):
                raise ModelError(
                    f"{label}= takes an mmmc_rs.{kind.__name__}, or a dict of them by term, "
                    f"not {option!r}."
                )
            if name != RESIDUAL and name not in names:
                hint = suggest(name, [RESIDUAL, *names])
                raise ModelError(f"{label}= has {name!r}, but the formula has no such term.{hint}")
            if names.count(name) > 1:
                raise ModelError(
                    f"{label}= cannot tell which term of {name} is meant. Join them, as in "
                    f"(1 + x || {name})."
                )
            if any(car.name == name for car in self._cars):
                raise ModelError(f"The map gives {name} its covariance, so {label}= cannot.")
            if name == RESIDUAL and option.units is not None:
                raise ModelError("units= describes a term's units. Residuals use the data's rows.")
            option = replace(option, **self._files(option))
            source = option.pairs if isinstance(option, Correlation) else option.units
            source = data if source is None and kind is Variance else source
            options[name] = replace(option, formula=formula_for(option.formula, source))
        return options

    def _files(self, option: Variance | Correlation) -> dict[str, Any]:
        """Its tables that are paths. They keep what a pipe gave, as each is used more than once."""
        return {
            key: DataFile(os.fspath(path), {}, self._piped)
            for key in ("pairs", "units")
            if isinstance(path := getattr(option, key, None), str | os.PathLike)
        }


def _coordinates(option: Correlation) -> list[str]:
    return as_list(option.along) + as_list(option.within)


def _composed(
    variance: spec.Variance | None, correlation: spec.Correlation | None
) -> spec.Structure | None:
    return correlation if variance is None else variance | {"correlation": correlation}


def _formula(term: RandomTerm) -> str:
    """The text of a term's effects."""
    products = [[f"`{f.text}`" if f.column else f.text for f in effect] for effect in term.effects]
    return " + ".join(["0", *(":".join(factors) or "1" for factors in products)])
