"""The parameters of a model as it is assembled, and the user's priors for them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mmmc_rs.design.naming import Parameter, names_of, same_name
from mmmc_rs.errors import ModelError
from mmmc_rs.util.arrays import Floats
from mmmc_rs.util.wording import quoted, suggest

SCHEMES = ("default", "diffuse", "mlwin")
_EVERYTHING_ELSE = "*"


@dataclass(frozen=True)
class Unscaled:
    """An inverse Wishart: its key, parameters and typical sds, and the spec's own `scale`."""

    key: str
    names: list[str]
    typical: Floats
    scale: Floats


class Parameters:
    """Each part of a model declares its parameters here, in the engine's order.

    Attributes:
        diffuse: Whether parameters without a prior of their own take the diffuse one.
        unscaled: Under "mlwin", the priors that wait for an estimate.
        declared: The parameters so far.
        known: The values of those that are not estimated.
        priors: In words, the prior of each parameter or group of them.
        inflations: The variance inflation factor of each coefficient that has the default prior.
    """

    def __init__(self, priors: str | Mapping[Any, Any] | None) -> None:
        given = dict(priors) if isinstance(priors, Mapping) else {_EVERYTHING_ELSE: priors}
        scheme = given.pop(_EVERYTHING_ELSE, None)
        if not isinstance(scheme, str | None) or scheme not in (None, *SCHEMES):
            raise ModelError(
                f"priors= takes {quoted(SCHEMES)} or a dict of priors by name, not {scheme!r}."
            )
        self.diffuse = scheme in ("diffuse", "mlwin")
        self.unscaled: list[Unscaled] | None = [] if scheme == "mlwin" else None
        self.declared: list[Parameter] = []
        self.known: dict[str, float] = {}
        self.priors: dict[str, str] = {}
        self.inflations: dict[str, float] = {}
        self._unclaimed = given
        self._offered: list[str] = []

    @property
    def names(self) -> list[str]:
        """Those of the parameters so far."""
        return names_of(self.declared)

    def declare(self, parameters: list[Parameter], *, known: list[float] | None = None) -> None:
        """Add parameters, with their values if those are `known`."""
        names = names_of(parameters)
        if repeated := set(names).intersection(self.names):
            raise ModelError(f"The formula gives {min(repeated)} twice. Remove one of the terms.")
        self.declared += parameters
        if known is not None:
            self.known.update(zip(names, known, strict=True))

    def claim(self, name: str) -> Any:
        """The user's prior for `name`, or None."""
        self._offered.append(name)
        keys = [key for key in self._unclaimed if isinstance(key, str) and same_name(key, name)]
        return self._unclaimed.pop(name if name in keys else keys[0]) if keys else None

    def claim_joint(self) -> dict[tuple[Any, ...], Any]:
        """The user's priors for tuples of names."""
        keys = [key for key in self._unclaimed if isinstance(key, tuple)]
        return {key: self._unclaimed.pop(key) for key in keys}

    def check_all_claimed(self) -> None:
        """Refuse a prior that no parameter took."""
        for key in self._unclaimed:
            hint = suggest(str(key).replace("sd(", "var("), self._offered)
            raise ModelError(f"priors= has {key!r}, which cannot take a prior in this model.{hint}")


def normal_in_words(mean: float, sd: float) -> str:
    """A normal prior, as a model's description gives it."""
    return f"Normal({mean + 0.0:.4g}, sd {sd:.4g})"
