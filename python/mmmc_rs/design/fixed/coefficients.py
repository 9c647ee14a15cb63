"""The fixed part of the engine's spec: its columns and the normal prior on their coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mmmc_rs.design.fixed.columns import Column
from mmmc_rs.design.fixed.scaling import Scaling
from mmmc_rs.design.naming import coefficients_of, names_of, place_of
from mmmc_rs.design.parameters import Parameters, normal_in_words
from mmmc_rs.engine.spec import Fixed, FixedPrior
from mmmc_rs.errors import ModelError
from mmmc_rs.priors import MultivariateNormal, Normal
from mmmc_rs.util.arrays import Floats
from mmmc_rs.util.wording import first_few, suggest

DEFAULT_SDS = 10
_DIFFUSE = Normal(0, 1000)


@dataclass(frozen=True)
class Level:
    """The normal prior of an intercept, the first column, that its family reports in other terms.

    It is `centred` if it applies at the predictors' means. A precision of zero is flat.
    """

    mean: float
    precision: float
    centred: bool


def fixed_spec(
    columns: list[Column],
    scaling: Scaling,
    parameters: Parameters,
    location: float,
    spread: float,
    *,
    level: Level | None = None,
) -> Fixed:
    """Declare the coefficients, given the response's `location` and `spread` on the scale of η."""
    locations, spreads = np.array([location]), np.array([spread])
    prior = coefficient_prior(scaling, parameters, locations, spreads, level=level)
    values = [column.values for column in columns]
    return {"columns": values, "centres": scaling.centres, "scales": scaling.scales, **prior}


def standardised(columns: list[Column], scaling: Scaling) -> list[Floats | None]:
    """The columns that the engine's coefficients multiply."""
    return [
        None if column.values is None else (column.values - centre) / scale
        for column, centre, scale in zip(columns, scaling.centres, scaling.scales, strict=True)
    ]


def coefficient_prior(
    scaling: Scaling,
    parameters: Parameters,
    locations: Floats,
    spreads: Floats,
    *,
    predictors: Sequence[str] = (),
    level: Level | None = None,
) -> FixedPrior:
    """Declare the coefficients of each linear predictor in turn, and give their prior.

    The prior is Rγ ~ Normal(mean, precision⁻¹). Row j of R picks γⱼ under the default, which
    therefore never meets the columns' own scales, and picks βⱼ otherwise.
    """
    coefficients, first = coefficients_of(predictors, scaling.names), 1 if level else 0
    names = names_of(coefficients)
    parameters.declare(coefficients[first:])
    to_user = np.kron(np.eye(len(spreads)), scaling.matrix())
    scales, constant = (np.tile(v, len(spreads)) for v in (scaling.scales, scaling.constant))
    sds = DEFAULT_SDS * np.repeat(spreads, len(scaling.names))
    picks = np.eye(len(names))
    mean = np.repeat(locations, len(scaling.names)) * constant * scales
    precision = picks / sds**2
    if level:
        picks[0] = picks[0] if level.centred else to_user[0]
        mean[0], precision[0, 0] = level.mean, level.precision
    joint = [([j + first for j in own], p) for own, p in _joint_priors(names[first:], parameters)]
    for places, prior in joint:
        picks[places], mean[places] = to_user[places], prior.mean
        precision[np.ix_(places, places)] = np.linalg.inv(np.atleast_2d(np.array(prior.covariance)))
        parameters.priors[", ".join(names[j] for j in places)] = "multivariate normal"
    taken = {j for places, _ in joint for j in places}
    for j, name in enumerate(names[first:], first):
        own = parameters.claim(name)
        if own is not None and (j in taken or not isinstance(own, Normal)):
            raise ModelError(f"The coefficient {name} takes one prior, a priors.Normal(mean, sd).")
        if j in taken:
            continue
        if own is None and not parameters.diffuse:
            centred = bool(constant[j] and scaling.centres.any())
            text = normal_in_words(mean[j] / scales[j], sds[j] / scales[j])
            text += centred * ", at the predictors' means"
            if scaling.inflations is not None:
                parameters.inflations[name] = scaling.inflations[j % len(scaling.names)]
        else:
            own = own or _DIFFUSE
            picks[j], mean[j], precision[j, j] = to_user[j], own.mean, float(own.sd) ** -2
            text = normal_in_words(own.mean, own.sd)
        parameters.priors[name] = text
    precision = picks.T @ precision @ picks
    return {
        "prior_mean": np.linalg.solve(picks, mean).astype(np.float64) if mean.any() else mean,
        "prior_precision": ((precision + precision.T) / 2).ravel(),
    }


def shrinkage_warnings(parameters: Parameters, rows: int) -> list[str]:
    """Warn of columns so nearly collinear that the default prior is not wide for them.

    With an inflation factor v, a coefficient can be √v prior scales large, and its standard error
    is √(v / rows) of them. The prior then moves it by v / (DEFAULT_SDS² √rows) standard errors.
    """
    limit = 0.5 * DEFAULT_SDS**2 * rows**0.5
    if not (names := [name for name, v in parameters.inflations.items() if v > limit]):
        return []
    return [
        f"{first_few(names)} are nearly collinear, so in sample() the default priors can pull "
        "them far towards zero. Centre each variable before its powers and interactions, as in "
        "center(year) * group or poly(year, 2), or give priors=."
    ]


def _joint_priors(
    names: list[str], parameters: Parameters
) -> list[tuple[list[int], MultivariateNormal]]:
    joint: list[tuple[list[int], MultivariateNormal]] = []
    taken: set[int] = set()
    for key, prior in parameters.claim_joint().items():
        if not isinstance(prior, MultivariateNormal) or np.size(prior.mean) != len(key):
            raise ModelError(f"{key} takes a priors.MultivariateNormal with {len(key)} means.")
        places = []
        for wanted in key:
            place = place_of(wanted, names)
            if place is None:
                raise ModelError(f"There is no coefficient {wanted!r}.{suggest(wanted, names)}")
            if place in taken:
                raise ModelError(f"The coefficient {wanted} has two priors.")
            taken.add(place)
            places.append(place)
        joint.append((places, prior))
    return joint
