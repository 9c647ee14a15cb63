"""Plain-word warnings about a run, each with what to do."""

import math

import numpy as np

from mmmc_rs.fit.mcmc.samples import Samples
from mmmc_rs.model.problem import ModelInfo
from mmmc_rs.util.wording import counted, first_few

MAX_R_HAT = 1.01
MIN_ESS = 400
CONFOUNDED = -0.7

_FEWEST_FOR_CORRELATION = 100
_TWO_MODES = (
    "A usual cause is a predictor whose slope differs between and within units; adding its "
    "units' means as a predictor gives each slope a coefficient."
)


def least_ess(info: ModelInfo, samples: Samples) -> float:
    """The smallest bulk or tail ESS of an estimated parameter; 0 if one cannot be judged."""
    estimated = info.estimated
    ess = np.minimum(samples.diagnostics["ess_bulk"], samples.diagnostics["ess_tail"])
    return float(np.nan_to_num(ess[estimated]).min(initial=np.inf))


def convergence_warnings(info: ModelInfo, samples: Samples) -> list[str]:
    """Warnings for high R-hat, low ESS, divergences and confounded variances, if estimated."""
    estimated = info.estimated
    names = np.array(info.names)[estimated]
    found = {key: values[estimated] for key, values in samples.diagnostics.items()}
    r_hat, ess = found["r_hat"], np.minimum(found["ess_bulk"], found["ess_tail"])
    draws = samples.draws.shape[1]
    messages = []
    if (unknown := np.isnan(found["ess_bulk"])).any():
        messages.append(
            f"Convergence cannot be judged for {first_few(names[unknown].tolist())}: the draws "
            "are too few or never moved. Raise draws=, and warmup= if that does not help."
        )
    if (high := r_hat > MAX_R_HAT).any():
        messages.append(
            f"The chains disagree about {first_few(names[high].tolist())} (R-hat up to "
            f"{r_hat[high].max():.3f}; it should be under {MAX_R_HAT}). Do not rely on these "
            "results yet. Raise draws= and warmup=; if that fails, simplify the model."
        )
    if (low := ess < MIN_ESS).any():
        least = max(ess[low].min(), 1)
        enough = math.ceil(1.5 * draws * MIN_ESS / least / 500) * 500
        messages.append(
            f"There are too few effective draws of {first_few(names[low].tolist())} (as few as "
            f"{least:.0f}; aim for {MIN_ESS}), so their summaries are imprecise. "
            f"Try draws={enough}."
        )
    if samples.until_ess and (reached := least_ess(info, samples)) < samples.until_ess:
        messages.append(
            f"The run stopped at {counted(draws, 'draw')} a chain with an effective sample size of "
            f"{reached:.0f}, short of until_ess={samples.until_ess:g}. Raise max_draws=."
        )
    if divergent := int(samples.divergent.sum()):
        messages.append(
            f"{counted(divergent, 'move')} diverged after warm-up, so the sampler may have missed "
            "part of the posterior. Look for separation, or give the variances firmer priors."
        )
    if samples.second_mode and not samples.second_mode["visited"]:
        messages.append(
            f"{_second_mode(samples.second_mode['share'])} The chains did not pass between them, "
            f"so these results describe one alone. {_TWO_MODES}"
        )
    return messages + _confounded_variances(info, samples)


def shape_warnings(samples: Samples) -> list[str]:
    """A warning if the draws are sound, but a mean and an interval cannot describe them."""
    mode = samples.second_mode
    if not (mode and mode["visited"]):
        return []
    return [
        f"{_second_mode(mode['share'])} The draws cover both, so a mean may fall between them: "
        f"look at the densities. {_TWO_MODES}"
    ]


def _second_mode(share: float) -> str:
    size = "too costly to weigh" if share < 0 else f"with about {share:.0%} of the probability"
    return f"The posterior has a second mode, {size}."


def _confounded_variances(info: ModelInfo, samples: Samples) -> list[str]:
    """A warning for pairs of variances of which one falls as the other rises."""
    names = [name for name in info.names_of_kind("var") if name not in info.known]
    if len(names) < 2 or samples.draws[..., 0].size < _FEWEST_FOR_CORRELATION:
        return []
    draws = samples.draws[..., [info.names.index(name) for name in names]]
    with np.errstate(all="ignore"):
        correlations = np.asarray(np.corrcoef(draws.reshape(-1, len(names)), rowvar=False))
    pairs = [
        f"{names[a]} and {names[b]} ({correlations[a, b]:.2f})"
        for a, b in np.argwhere(np.triu(correlations < CONFOUNDED))
    ]
    if not pairs:
        return []
    return [
        f"The draws of {first_few(pairs)} are strongly negatively correlated, so the data can "
        "hardly tell these sources of variation apart. Report their sum, drop one of them, or "
        "give one an informative prior."
    ]
