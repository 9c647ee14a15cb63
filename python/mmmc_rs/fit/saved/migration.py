"""Gives a file in format 1 the fields that were added to that format after it was written."""

from typing import Any

from mmmc_rs.design.encoder import Encoder
from mmmc_rs.design.fixed.columns import INTERCEPT
from mmmc_rs.design.naming import Parameter, coefficients_of, covariances_of, cuts_of, variances_of
from mmmc_rs.design.random.units import RESIDUAL
from mmmc_rs.families import Family


def with_later_fields(values: dict[str, Any]) -> dict[str, Any]:
    """Each such field, if absent, takes the value that means what the older file meant."""
    later: dict[str, dict[str, Any]] = {
        "model": {"sites": {}, "periods": {}, "aliases": None, "uninformed": []},
        "posterior": {"second_mode": None},
        "estimate": {"rival": None, "rival_loglik": None},
    }
    filled = {part: fields | values[part] for part, fields in later.items() if part in values}
    return {"dic": None} | values | filled


def parameters_from_names(
    names: list[str], family: Family, encoder: Encoder, effects: list[list[str]]
) -> list[Parameter]:
    """What each name stands for, in a file that has only names. Nothing else takes a name apart."""
    responses = family.predictors()
    matrices = [variances_of("overdispersion"), variances_of(RESIDUAL, responses=responses)]
    for term, own in zip(encoder.terms, effects, strict=True):
        if responses:
            first, own = responses[0], own[: len(own) // len(responses)]
            own = [INTERCEPT if e == first else e.removeprefix(f"{first}: ") for e in own]
        matrices.append(variances_of(term.grouping.name, own, responses))
    possible = cuts_of(family.state.get("levels", []))
    for name, function in encoder.variance_functions.items():
        if function.link == "quadratic":
            inner = [_inside(n, name) for n in function.parameters if n.startswith("var(")]
            matrices.append(variances_of(name, [INTERCEPT if e == name else e for e in inner]))
        else:
            possible += [Parameter("varfn", name, _inside(n, name)) for n in function.parameters]
    for name, function in encoder.correlation_functions.items():
        possible += [Parameter("corfn", name, _inside(n, name)) for n in function.parameters]
    for variances in matrices:
        possible += variances + covariances_of(variances)
    # Last, so that a column whose name looks like another kind of parameter's is a coefficient.
    possible += coefficients_of(responses, encoder.scaling.names)
    by_name = {parameter.name: parameter for parameter in possible}
    return [by_name[name] for name in names]


def _inside(name: str, term: str) -> str:
    return name.partition("(")[2].removesuffix(")").removeprefix(f"{term}: ")
