"""Correlated latent residuals for binary and ordinal probit responses."""

import numpy as np

from mmmc_rs.design.encoder import Design
from mmmc_rs.design.parameters import Parameters
from mmmc_rs.design.random.units import RESIDUAL
from mmmc_rs.engine.spec import FamilySpec, Spec, Term
from mmmc_rs.errors import ModelError
from mmmc_rs.families.base import Family
from mmmc_rs.util.arrays import Floats


def with_latent_residuals(
    family: Family, spec: Spec, design: Design, parameters: Parameters
) -> Spec:
    """`spec`, with correlated residuals if the user asked for them.

    The rows are then followed by as many again. Those hold the standard normal noise behind the
    residuals, as the effects of a last term that has no name and no parameters.
    """
    if not design.dependence.relates(RESIDUAL):
        return spec
    if family.link != "probit":
        raise ModelError("Correlated latent residuals are normal, so they need link='probit'.")
    if "trials" in spec["family"]:
        raise ModelError("Correlated latent residuals need a row for each trial, not counts.")
    among = design.dependence.residual_correlation(design.terms, design.table, parameters)
    family.state["latent"] = True
    rows, fixed = spec["rows"], spec["fixed"]
    each = np.arange(rows + 1, dtype=np.uint32)
    columns: list[Floats | None] = [
        # A column's centre is what the engine turns into zero.
        np.append(np.ones(rows) if values is None else values, np.full(rows, centre))
        for values, centre in zip(fixed["columns"], fixed["centres"], strict=True)
    ]
    terms = [
        term
        | {"starts": np.pad(each if term["starts"] is None else term["starts"], (0, rows), "edge")}
        for term in spec["terms"]
    ]
    noise: Term = {
        "units": rows,
        "width": 1,
        "starts": np.pad(each, (rows, 0)),
        "members": each[:-1],
        "values": None,
        "covariance": {"within": None, "among": None},
    }
    own: FamilySpec = {"name": "latent", "covariance": {"within": None, "among": among}}
    return {
        "rows": 2 * rows,
        "offset": None if spec["offset"] is None else np.pad(spec["offset"], (0, rows)),
        "fixed": fixed | {"columns": columns},
        "terms": [*terms, noise],
        "family": {"levels": 2, **spec["family"], **own},
    }
