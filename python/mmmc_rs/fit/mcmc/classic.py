"""The switches of the classic sampler."""

from collections.abc import Sequence
from dataclasses import dataclass

from mmmc_rs.errors import ModelError
from mmmc_rs.util.wording import suggest


@dataclass(frozen=True, kw_only=True)
class Classic:
    """Single-site Gibbs and adaptive Metropolis, for `Model.sample(sampler=...)`.

    The switches combine. They change how well the chains mix, and never the posterior.

    Args:
        centring: The name of a term to centre hierarchically, on the intercept and the predictors
            that are constant within its units. True chooses the term that has most of those.
        orthogonal: Update the coefficients of orthogonalised predictors.
        expansion: Parameter expansion: also rescale each term's effects together with their sd.
    """

    centring: bool | str = False
    orthogonal: bool = False
    expansion: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.centring, bool | str):
            raise ModelError(f"centring must be a term's name or True, not {self.centring!r}.")
        for name in ("orthogonal", "expansion"):
            if not isinstance(value := getattr(self, name), bool):
                raise ModelError(f"{name} must be True or False, not {value!r}.")


def engine_name(sampler: Classic, terms: Sequence[str]) -> str:
    """The engine's name for the sampler with these switches, in a model with these terms."""
    centring = sampler.centring
    words = [f"centring:{at}" for at, term in enumerate(terms) if centring in (True, term)]
    if centring is not False and not words:
        if not terms:
            raise ModelError("Centring needs a random term, and the model has none.")
        raise ModelError(f"There is no term {centring!r} to centre.{suggest(centring, terms)}")
    words += [name for name in ("orthogonal", "expansion") if getattr(sampler, name)]
    return "+".join(["classic", *words])
