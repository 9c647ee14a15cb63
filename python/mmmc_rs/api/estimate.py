"""The result of maximising the likelihood, as users see it."""

from collections.abc import Mapping, Sequence

import pandas as pd

from mmmc_rs.analysis.derived.contrasts import wald_test
from mmmc_rs.api.result import Result
from mmmc_rs.fit.effects import effects_table
from mmmc_rs.fit.fit import Fit
from mmmc_rs.fit.ml.maximum import Maximum
from mmmc_rs.fit.summary import covariance_table, information_criteria, summary_of, usual_level
from mmmc_rs.model.problem import ModelInfo, Problem


class Estimate(Result):
    """A maximum likelihood or REML fit, as `Model.maximize` returns it. Print it for a summary."""

    def __init__(self, info: ModelInfo, maximum: Maximum, problem: Problem | None = None) -> None:
        self._fit = Fit(info, maximum, problem)

    @property
    def _maximum(self) -> Maximum:
        return self._fit.maximum

    @property
    def loglik(self) -> float:
        """The log-likelihood, or under REML the restricted one, with all its constants."""
        return self._maximum.loglik

    @property
    def loglik_mcse(self) -> float:
        """The Monte Carlo error of `loglik`, which is zero unless the iterative solver ran."""
        return self._maximum.loglik_error

    @property
    def aic(self) -> float:
        """−2 loglik + 2 × the number of parameters estimated."""
        return information_criteria(self._fit)[0]

    @property
    def bic(self) -> float:
        """−2 loglik + log(rows) × the number of parameters estimated."""
        return information_criteria(self._fit)[1]

    @property
    def converged(self) -> bool:
        """Whether the search reached a maximum, which may be on the boundary."""
        return self._maximum.converged

    @property
    def boundary(self) -> list[str]:
        """The parameters at the end of their range, such as a variance of zero."""
        return list(self._maximum.boundary)

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance matrix of the estimates; NaN for those without a standard error."""
        return covariance_table(self._fit)

    def summary(self, *, level: float | None = None) -> pd.DataFrame:
        """Each parameter's estimate, se, lower and upper, and mcse if the iterative solver ran.

        A variance's interval is symmetric in its logarithm, unless the fit has profile intervals.
        So is that of a correlation's only coefficient under the log link, which has a fixed sign.

        Args:
            level: The intervals' coverage: by default that of `profile=`, or else 0.95.
        """
        return summary_of(self._fit, usual_level(self._fit) if level is None else level)

    def effects(self, term: str, *, level: float = 0.95) -> pd.DataFrame:
        """Each unit's mean, sd, lower, upper and rank (1 is the lowest mean), by its label.

        They are conditional on the estimates; for other than a Gaussian response, "mean" is the
        mode. With several effects for each unit, the index has a last level called "effect".

        Args:
            term: The classification's name, as in var(name).
            level: The probability inside the normal interval.
        """
        return effects_table(self._fit, term, level)

    def wald(
        self, *contrasts: str | Mapping[str, float], value: float | Sequence[float] = 0.0
    ) -> "pd.Series[float]":
        """A joint Wald test: chi2, df and p, after the estimate and se of a single contrast.

        Args:
            contrasts: Each is a parameter's name, or weights by name such as {"a": 1, "b": -1}.
            value: What the contrasts equal under the null hypothesis: one number, or one each.
        """
        return wald_test(self._maximum.estimates, self.covariance, contrasts, value)
