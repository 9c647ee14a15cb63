"""The settings of the tasks that need draws but no model, as in `mmmc_core::spec::predict`."""

from typing import NotRequired, TypedDict

from mmmc_rs.engine.spec import Entries
from mmmc_rs.engine.tasks import Singles, Triangle
from mmmc_rs.util.arrays import Floats, Integers


class Linear(TypedDict):
    columns: list[Floats | None]
    coefficients: Floats


class Variance(Linear):
    log: bool


class Effects(TypedDict, total=False):
    """It has `kept`, or `means` and `sds`."""

    kept: Singles
    means: Floats
    sds: Floats | None


class Term(Entries, Effects):
    width: int
    known: int
    keys: Integers
    root: NotRequired[Floats]
    variance: NotRequired[Variance]


class Family(TypedDict):
    name: str
    link: str
    own: Floats
    variance: NotRequired[Variance]
    correlation: NotRequired[Floats]


class Predictor(Linear):
    rows: int
    draws: int
    width: int
    seed: int
    stratified: bool
    offset: Floats | None
    terms: list[Term]
    family: Family


class Summary(TypedDict, total=False):
    tail: float | None


class Rows(Predictor):
    kind: str
    trials: Floats | None
    noise: Floats | None
    summary: Summary | None


class Curves(Predictor):
    rate: bool
    trials: Floats
    individuals: int
    profiles: Integers
    nodes: Floats | None


class Distribution(TypedDict):
    name: str
    link: str
    kind: str
    rows: int
    draws: int
    at: Floats
    own: Floats
    by_row: bool
    response: Floats | None


class Normal(Triangle):
    noise: Singles
    max_bytes: int
    max_flops: float


class Pairs(TypedDict):
    basis: Floats
    known: Integers
    wanted: Integers
    sources: Integers
    classes: Integers


class Neighbours(Pairs):
    draws: int
    width: int
    joint: bool
    link: str
    count: int
    coefficients: Floats
    given: Floats
    noise: Floats


Settings = Rows | Curves | Distribution | Normal | Neighbours
