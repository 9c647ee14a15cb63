"""A model as the engine takes it. `mmmc_core::spec` has the same types, and documents each field.

Arrays are flat: `float64`, or `uint32` for indices. The engine borrows them, so one that has been
handed over must never be written to. None is the same as leaving a key out.
"""

from typing import Literal, NotRequired, Required, TypedDict

import numpy as np

from mmmc_rs.util.arrays import Floats, Integers


class Sparse(TypedDict):
    starts: Integers
    columns: Integers
    values: Floats


class Linear(TypedDict):
    count: int
    positive: bool
    start: Floats
    basis: Sparse
    report: Sparse
    prior: Sparse
    prior_mean: Floats


class HalfT(TypedDict):
    name: Literal["half_t"]
    df: float
    scale: float


class InverseGamma(TypedDict):
    name: Literal["inverse_gamma"]
    shape: float
    scale: float


class Uniform(TypedDict):
    name: Literal["uniform_variance", "uniform_sd"]
    lower: float
    upper: float


class Known(TypedDict):
    name: Literal["known"]
    variance: float


Prior = HalfT | InverseGamma | Uniform | Known


class Wishart(TypedDict):
    df: float
    scale: Floats


class Within(TypedDict):
    """It has `priors` and `correlated`, or `wishart`, or `known`."""

    typical: Floats
    priors: NotRequired[list[Prior]]
    correlated: NotRequired[bool]
    wishart: NotRequired[Wishart]
    known: NotRequired[Floats]


class Markov(TypedDict):
    name: Literal["markov"]
    linear: Linear
    earlier: Integers
    later: Integers
    classes: Integers


class Blocks(TypedDict):
    name: Literal["blocks"]
    linear: Linear
    link: str
    sizes: Integers
    repeats: Integers
    members: Integers
    classes: Integers


Correlation = Markov | Blocks


class Variance(TypedDict):
    """The quadratic link has `width`, `covariates` and `within` in place of `linear`."""

    name: Literal["variance"]
    link: str
    classes: Integers
    linear: NotRequired[Linear]
    width: NotRequired[int]
    covariates: NotRequired[Floats]
    within: NotRequired[Within]
    level: NotRequired[Floats | None]
    correlation: NotRequired[Correlation | None]


class KnownPrecision(TypedDict):
    name: Literal["fixed"]
    diagonal: Floats
    rows: Integers
    columns: Integers
    below: Floats
    memory: int
    basis: Sparse


class Responses(TypedDict):
    name: Literal["responses"]
    width: int
    within: Within
    present: Integers
    kinds: Integers


Structure = Variance | Correlation | KnownPrecision | Responses


class Covariance(TypedDict):
    within: Within | None
    among: Structure | None


class Entries(TypedDict):
    starts: Integers | None
    members: Integers
    values: Floats | None


class Term(Entries):
    units: int
    width: int
    covariance: Covariance


class FixedPrior(TypedDict):
    prior_mean: Floats
    prior_precision: Floats


class Fixed(FixedPrior):
    columns: list[Floats | None]
    centres: Floats
    scales: Floats


class FamilySpec(TypedDict, total=False):
    """`mmmc_core::spec::Family`. A family has only the keys that it uses."""

    name: Required[str]
    link: str
    response: Floats | None
    lower: Floats
    upper: Floats
    trials: Floats | None
    weights: Floats
    levels: int
    cut_precision: float
    within: Within
    covariance: Covariance


class Sums(TypedDict):
    starts: Integers
    effects: Integers
    random: Floats
    cross: Floats
    fixed: Floats


class Products(Sums):
    rows: int
    origin: Floats


class Spec(TypedDict):
    """`mmmc_core::spec::Model`."""

    rows: int
    offset: Floats | None
    fixed: Fixed
    terms: list[Term]
    family: FamilySpec
    products: NotRequired[Products]


def indices(*arrays: Integers) -> list[Integers]:
    """The arrays as the engine takes indices."""
    return [array.astype(np.uint32) for array in arrays]


def correlation_of(among: Structure | None) -> Correlation | None:
    """The correlation function in a structure, alone or under a variance function."""
    if among and among["name"] == "variance":
        return among.get("correlation")
    return among if among and (among["name"] == "markov" or among["name"] == "blocks") else None


def residual_structure(spec: Spec) -> Structure | None:
    """How the rows' residuals differ or depend on one another, if they do."""
    return spec["family"]["covariance"]["among"] if "covariance" in spec["family"] else None


def basis_of(term: Term) -> Sparse | None:
    """B, if the engine's effects are coordinates v of the effects Bv that the user sees."""
    among = term["covariance"]["among"]
    return among["basis"] if among and among["name"] == "fixed" else None
