"""A `ModelInfo` as plain data. The formula is stored as text, and parsed and checked again."""

from collections.abc import Callable
from typing import Any

from mmmc_rs.design.covariance.functions import INVERSE_LINKS, Function
from mmmc_rs.design.covariance.sites import Sites
from mmmc_rs.design.encoder import Encoder
from mmmc_rs.design.fixed.scaling import Scaling
from mmmc_rs.design.naming import Parameter
from mmmc_rs.design.random.units import RESIDUAL
from mmmc_rs.families import make_family
from mmmc_rs.fit.saved.columns import column_from_state, column_to_state
from mmmc_rs.fit.saved.migration import parameters_from_names
from mmmc_rs.fit.saved.records import conforms, expected, from_fields, known_fields, to_fields
from mmmc_rs.formula import parse_formula
from mmmc_rs.model.problem import ModelInfo

_ENCODER = ("fixed", "scaling", "offsets", "terms", "variances", "correlations")


def info_to_state(info: ModelInfo, *, rows: bool) -> dict[str, Any]:
    """JSON values and arrays. A table of pairs of residuals is kept only with the `rows`."""
    family = info.family
    return to_fields(info) | {
        "formula": info.formula.text,
        "family": {"name": family.name, "link": family.link}
        | {"levels": family.levels, "state": family.state},
        "names": info.names,
        "parameters": [to_fields(parameter) for parameter in info.parameters],
        "encoder": info.encoder.to_state(),
        "sites": {
            name: _each_column(to_fields(sites), column_to_state)
            for name, sites in info.sites.items()
            if rows or name != RESIDUAL or not sites.pairs
        },
    }


def info_from_state(state: dict[str, Any]) -> ModelInfo:
    """The inverse of `info_to_state`."""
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
    info = from_fields(ModelInfo, state, parameters=parameters, **built)
    if info.names != names or not _consistent(info):
        raise ValueError("the model's parts disagree")
    return info


def _each_column(tables: dict[str, Any], convert: Callable[[Any], Any]) -> dict[str, Any]:
    return {key: {name: convert(c) for name, c in own.items()} for key, own in tables.items()}


def _consistent(info: ModelInfo) -> bool:
    encoder, names = info.encoder, set(info.names)
    functions = [*encoder.variance_functions.values(), *encoder.correlation_functions.values()]
    states = [encoder.fixed.state, encoder.offset_state, *(t.columns.state for t in encoder.terms)]
    states += [info.family.state, *(function.state for function in functions)]
    scaling = encoder.scaling
    shapes = {part.shape for part in (scaling.centres, scaling.scales, scaling.constant)}
    return (
        0 < len(names) == len(info.names)
        and 0 < info.rows <= info.rows_given
        and names.issuperset(info.known)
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
