"""The method with which a posterior or an estimate gives survival curves."""

from collections.abc import Sequence
from typing import Any

from mmmc_rs.prediction.methods import HasFit
from mmmc_rs.prediction.rows import one_of
from mmmc_rs.prediction.spec import NEW_UNITS
from mmmc_rs.survival.curves import Curves, check_family, survival_curves
from mmmc_rs.survival.profiles import read_profiles


class SurvivalCurves(HasFit):
    """Curves from a model of person-periods."""

    def survival_curves(
        self,
        profiles: Any = None,
        *,
        other_units: str = "typical",
        new_units: str = "draw",
        average: bool = False,
        periods: int | None = None,
        width: float | None = None,
        breaks: Sequence[float] | None = None,
        level: float = 0.95,
    ) -> Curves:
        """Curves with the tables `hazard`, `survival` and `incidence`, and a `plot` method.

        The model's rows must be periods, numbered from 1 or 0 in a column called `period`.

        Args:
            profiles: A table or dict of covariates, with a row for each curve. A fitted unit that
                it names has its own effect.
            other_units: For a classification that the profiles leave out: "typical" sets its
                effects to zero, and "population" averages the curves over their distribution.
            new_units: For a unit that they name and that was not fitted, as in `predict`: "draw",
                "zero" or "error". Under "population", a drawn unit is averaged over too.
            average: Whether to give one curve, the average of all the profiles'.
            periods: How many to follow; by default, all that were fitted or that `breaks` closes.
            width, breaks: As given to `person_period`. Needed if the model uses the exposure.
            level: The probability inside each equal-tailed interval.
        """
        population = one_of("other_units", other_units, ("typical", "population")) == "population"
        one_of("new_units", new_units, NEW_UNITS)
        check_family(self._fit.blueprint.family)
        read = read_profiles(self._fit, profiles, periods, width, breaks, population, new_units)
        return survival_curves(self._fit, read, average=average, level=level)
