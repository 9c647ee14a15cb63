"""A blueprint as plain data. The formula is stored as text, and parsed and checked again."""

from collections.abc import Callable
from typing import Any

from mmmc_rs.design.encoder import Encoder
from mmmc_rs.design.functions import INVERSE_LINKS, Function
from mmmc_rs.design.naming import Parameter
from mmmc_rs.design.scaling import Scaling
from mmmc_rs.design.sites import Sites
from mmmc_rs.design.units import RESIDUAL
from mmmc_rs.families import make_family
from mmmc_rs.formula import parse_formula
from mmmc_rs.problem import Blueprint
from mmmc_rs.saving.columns import column_from_state, column_to_state
from mmmc_rs.saving.migration import parameters_from_names
from mmmc_rs.saving.records import conforms, expected, from_fields, known_fields, to_fields

_ENCODER = ("fixed", "scaling", "offsets", "terms", "variances", "correlations")


def blueprint_to_state(blueprint: Blueprint, *, rows: bool) -> dict[str, Any]:
    """JSON values and arrays. A table of pairs of residuals is kept only with the `rows`."""
    family = blueprint.family
    return to_fields(blueprint) | {
        "formula": blueprint.formula.text,
        "family": {"name": family.name, "link": family.link}
        | {"levels": family.levels, "state": family.state},
        "names": blueprint.names,
        "parameters": [to_fields(parameter) for parameter in blueprint.parameters],
        "encoder": blueprint.encoder.to_state(),
        "sites": {
            name: _each_column(to_fields(sites), column_to_state)
            for name, sites in blueprint.sites.items()
            if rows or name != RESIDUAL or not sites.pairs
        },
    }


def blueprint_from_state(state: dict[str, Any]) -> Blueprint:
    """The inverse of `blueprint_to_state`."""
    formula, state = parse_formula(state["formula"]), dict(state)
    saved = expected("family", state["family"], ["name", "link", "levels", "state"])
    family = make_family(saved["name"], formula.left, saved["link"], saved["levels"])
    family.state = dict(saved["state"])
    learnt = expected("encoder", state["encoder"], _ENCODER, ["offset_count"])
    learnt["scaling"] = known_fields(Scaling, learnt["scaling"], ["inflations", "aliases"])
    learnt["terms"] = [expected("term", own, ["columns", "units"]) for own in learnt["terms"]]
    for key in ("variances", "correlations"):
        learnt[key] = {name: known_fields(Function, own) for name, own in learnt[key].items()}
    encoder = Encoder.from_state(formula.right, learnt)
    sites = {
        name: Sites(**_each_column(expected("sites", own, to_fields(Sites())), column_from_state))
        for name, own in state["sites"].items()
    }
    names = state.pop("names")
    if "parameters" in state:
        parameters = [from_fields(Parameter, own) for own in state["parameters"]]
    else:
        parameters = parameters_from_names(names, family, encoder, state["effects"])
    built = {"formula": formula, "family": family, "encoder": encoder, "sites": sites}
    blueprint = from_fields(Blueprint, state, parameters=parameters, **built)
    if blueprint.names != names or not _consistent(blueprint):
        raise ValueError("the blueprint's parts disagree")
    return blueprint


def _each_column(tables: dict[str, Any], convert: Callable[[Any], Any]) -> dict[str, Any]:
    return {key: {name: convert(c) for name, c in own.items()} for key, own in tables.items()}


def _consistent(blueprint: Blueprint) -> bool:
    encoder, names = blueprint.encoder, set(blueprint.names)
    functions = [*encoder.variance_functions.values(), *encoder.correlation_functions.values()]
    states = [encoder.fixed.state, encoder.offset_state, *(t.columns.state for t in encoder.terms)]
    states += [blueprint.family.state, *(function.state for function in functions)]
    scaling = encoder.scaling
    shapes = {part.shape for part in (scaling.centres, scaling.scales, scaling.constant)}
    return (
        0 < len(names) == len(blueprint.names)
        and 0 < blueprint.rows <= blueprint.rows_given
        and names.issuperset(blueprint.known)
        and all(f.link in INVERSE_LINKS and names.issuperset(f.parameters) for f in functions)
        and shapes == {(len(scaling.names),)}
        and all(_is_learnt(text, value) for state in states for text, value in state.items())
        and all(term.units.is_unique for term in encoder.terms)
    )


def _is_learnt(text: str, value: Any) -> bool:
    """Whether `value` is a factor's levels, a flag, or what a call such as scale(x) learns."""
    if conforms(value, list[str]):
        return 0 < len(value) == len(set(value))
    if text.endswith(")"):
        return conforms(value, float | list[float] | dict[str, Any])
    return text == "latent" and value is True
