"""Response families. A new one is a file here and a line in `FAMILIES`."""

from collections.abc import Sequence
from typing import Any

from mmmc_rs.errors import ModelError
from mmmc_rs.families.base import Family, Response
from mmmc_rs.families.binomial import Binomial
from mmmc_rs.families.censored import Censored
from mmmc_rs.families.gamma import Gamma
from mmmc_rs.families.gaussian import Gaussian
from mmmc_rs.families.multinomial import Multinomial
from mmmc_rs.families.multivariate import Multivariate
from mmmc_rs.families.negbinomial import NegativeBinomial
from mmmc_rs.families.ordinal import Ordinal
from mmmc_rs.families.poisson import Poisson
from mmmc_rs.formula import LeftSide
from mmmc_rs.util.wording import suggest

__all__ = ["FAMILIES", "Family", "Response", "make_family"]

FAMILIES: dict[str, type[Family]] = {
    "gaussian": Gaussian,
    "binomial": Binomial,
    "poisson": Poisson,
    "negbinomial": NegativeBinomial,
    "ordinal": Ordinal,
    "multinomial": Multinomial,
    "gamma": Gamma,
}
_OTHER_NAMES = {
    "normal": "gaussian",
    "bernoulli": "binomial",
    "logistic": "binomial",
    "logit": "binomial",
    "cumulative": "ordinal",
    "categorical": "multinomial",
}


def make_family(
    name: str, left: LeftSide, link: str | None, levels: Sequence[Any] | None
) -> Family:
    """The family called `name`, for this response."""
    if not isinstance(name, str) or name not in FAMILIES:
        meant = _OTHER_NAMES.get(str(name).casefold(), name)
        raise ModelError(f"There is no family {name!r}.{suggest(meant, FAMILIES)}")
    if name == "gaussian" and left.response.function == "mvbind":
        return Multivariate(left, link, levels)
    if name == "gaussian" and "cens" in left.additions:
        return Censored(left, link, levels)
    return FAMILIES[name](left, link, levels)
