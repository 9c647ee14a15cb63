"""A fit's table of parameters, and its printed summary."""

import math

import numpy as np
import pandas as pd

from mmmc_rs.errors import ModelError
from mmmc_rs.fit.fit import Fit
from mmmc_rs.fit.formatting import format_table
from mmmc_rs.fit.mcmc.convergence import convergence_warnings, shape_warnings
from mmmc_rs.fit.mcmc.samples import DIAGNOSTICS, Samples
from mmmc_rs.fit.ml.maximum import Maximum, boundary_notes, estimate_warnings, failures
from mmmc_rs.model.description import heading
from mmmc_rs.model.problem import ModelInfo
from mmmc_rs.util.intervals import normal_interval, summaries_of
from mmmc_rs.util.wording import counted, first_few, section


def usual_level(fit: Fit) -> float:
    """The level of a fit's intervals, if the user gives none."""
    return (isinstance(fit.numbers, Maximum) and fit.numbers.profile_level) or 0.95


def summary_of(fit: Fit, level: float) -> pd.DataFrame:
    """A row for each parameter."""
    if isinstance(fit.numbers, Samples):
        return _posterior_table(fit.info, fit.numbers, level)
    return _estimate_table(fit, level)


def printed(fit: Fit, level: float) -> str:
    """The printed summary, without its warnings."""
    table = summary_of(fit, level)
    lines = _posterior_lines if isinstance(fit.numbers, Samples) else _estimate_lines
    return "\n".join([*heading(fit.info), *lines(fit, table, level)])


def warnings_of(fit: Fit) -> list[str]:
    """About the model and about the run or the search."""
    info, numbers = fit.info, fit.numbers
    if isinstance(numbers, Samples):
        found = shape_warnings(numbers) + convergence_warnings(info, numbers)
        return info.warnings + found
    return failures(numbers) + info.warnings + estimate_warnings(info, numbers)


def covariance_table(fit: Fit) -> pd.DataFrame:
    """Of an estimate's parameters; NaN for those without a standard error."""
    maximum, names = fit.maximum, fit.info.names
    lacking = np.isin(names, maximum.boundary + maximum.unidentified)
    matrix = np.where(lacking | lacking[:, None], np.nan, maximum.covariance)
    return pd.DataFrame(matrix, index=pd.Index(names, name="parameter"), columns=names)


def information_criteria(fit: Fit) -> tuple[float, float]:
    """An estimate's AIC and BIC."""
    free, loglik = fit.maximum.free, fit.maximum.loglik
    return 2 * (free - loglik), math.log(fit.info.rows) * free - 2 * loglik


def method(maximum: Maximum) -> str:
    """Which likelihood was maximised."""
    if maximum.exact:
        return "REML" if maximum.reml else "Maximum likelihood"
    if maximum.quadrature > 1:
        return f"Maximum likelihood by {maximum.quadrature}-point adaptive quadrature"
    return "Maximum likelihood by the Laplace approximation"


def _posterior_table(info: ModelInfo, samples: Samples, level: float) -> pd.DataFrame:
    """A known value has no spread and no diagnostics."""
    draws = np.ascontiguousarray(samples.draws.reshape(-1, len(info.names)).T)
    table, known = summaries_of(draws, level), ~info.estimated
    table["mean"] = np.where(known, table["median"], table["mean"])
    table["sd"] = np.where(known, 0, table["sd"])
    table |= {key: np.where(known, np.nan, samples.diagnostics[key]) for key in DIAGNOSTICS}
    return pd.DataFrame(table, index=pd.Index(info.names, name="parameter"))


def _estimate_table(fit: Fit, level: float) -> pd.DataFrame:
    maximum, covariance = fit.maximum, covariance_table(fit)
    estimates, se = maximum.estimates, np.sqrt(np.diag(covariance))
    if maximum.profile_level not in (None, level):
        raise ModelError(
            f"This fit has profile intervals at level {maximum.profile_level:g}. For another "
            f"level, fit again with profile={level!r}."
        )
    limits = np.column_stack(normal_interval(estimates, se, level))
    variances = covariance.index.isin(fit.info.names_of_kind("var"))
    with np.errstate(all="ignore"):
        scaled = estimates[:, None] * np.exp(limits / estimates[:, None] - 1)
    functions = fit.info.encoder.correlation_functions.values()
    decays = [f.parameters[0] for f in functions if f.link == "log" and len(f.parameters) == 1]
    signed = variances | covariance.index.isin(decays + fit.info.names_of_kind("family"))
    limits[signed] = scaled[signed]
    limits[variances & (estimates == 0), 0] = 0
    if maximum.profile is not None:
        limits = np.where(np.isnan(maximum.profile), limits, maximum.profile)
    table = {"estimate": estimates, "se": se, "lower": limits[:, 0], "upper": limits[:, 1]}
    if maximum.solver == "iterative":
        table["mcse"] = maximum.errors
    return pd.DataFrame(table, index=covariance.index, copy=True)


def _posterior_lines(fit: Fit, table: pd.DataFrame, level: float) -> list[str]:
    samples = fit.samples
    chains, draws, _ = samples.draws.shape
    run = (
        f"{counted(chains, 'chain')} of {counted(draws, 'draw')}, {samples.sampler} sampler, "
        f"seed {samples.seed}; {100 * level:g}% intervals"
    )
    return [run, "", format_table(table)]


def _estimate_lines(fit: Fit, table: pd.DataFrame, level: float) -> list[str]:
    info, maximum = fit.info, fit.maximum
    run = method(maximum) + ("" if maximum.converged else ", NOT CONVERGED")
    run += f"; {100 * level:g}% intervals"
    if maximum.profile is not None:
        run += ", from the profile likelihood except for coefficients"
    aic, bic = information_criteria(fit)
    lines = [run, f"Log-likelihood {maximum.loglik:.2f}, AIC {aic:.2f}, BIC {bic:.2f}"]
    if maximum.solver == "iterative":
        lines.append(
            f"Iterative solver, seed {maximum.seed}; the log-likelihood has a Monte Carlo "
            f"error of {maximum.loglik_error:.2g}"
        )
    notes = []
    variances = table.loc[info.names_of_kind("var")]
    vague = variances.index[variances["se"] > variances["estimate"]]
    if len(vague) and maximum.profile is None:
        advice = "is far too wide, as its se exceeds its estimate. Use profile=True."
        notes += ["", f"The interval of {first_few(vague.tolist())} {advice}"]
    notes += section("On the boundary", boundary_notes(info, maximum))
    return [*lines, "", format_table(table, "se"), *notes]
