"""A small simulated data set with crossed and multiple-membership classifications."""

import numpy as np
import pandas as pd

FORMULA = (
    "outcome ~ age + (1 | hospital) + (1 | practice)"
    " + (1 | mm(nurse1, nurse2, nurse3, weights=[w1, w2, w3]))"
)

_PATIENTS, _HOSPITALS, _PRACTICES, _NURSES_EACH, _SLOTS = 2000, 20, 60, 8, 3


def example_data(*, seed: int = 1) -> pd.DataFrame:
    """Simulated patients, each in a hospital and a family practice, with up to three nurses.

    `outcome` is 10 − 0.03 × `age`, plus effects with variances 0.25 (`hospital`), 0.16
    (`practice`), 0.64 (`nurse1` to `nurse3`, weighted by `w1` to `w3`) and 1 (residual).

    Args:
        seed: Fixes the simulation.
    """
    rng = np.random.default_rng(seed)
    hospital = rng.integers(_HOSPITALS, size=_PATIENTS)
    practice = rng.integers(_PRACTICES, size=_PATIENTS)
    on_staff = rng.random((_PATIENTS, _NURSES_EACH)).argsort(axis=1)[:, :_SLOTS]
    nurses = _NURSES_EACH * hospital[:, None] + on_staff
    filled = np.arange(_SLOTS) <= rng.integers(_SLOTS, size=(_PATIENTS, 1))
    weights = rng.gamma(3.0, size=filled.shape) * filled
    weights /= weights.sum(axis=1, keepdims=True)
    age = rng.integers(18, 91, _PATIENTS)
    outcome = (
        rng.normal(10 - 0.03 * age, 1)
        + rng.normal(0, 0.5, _HOSPITALS)[hospital]
        + rng.normal(0, 0.4, _PRACTICES)[practice]
        + (weights * rng.normal(0, 0.8, _HOSPITALS * _NURSES_EACH)[nurses]).sum(axis=1)
    )
    data = pd.DataFrame(
        {"outcome": outcome, "age": age, "hospital": hospital + 1, "practice": practice + 1}
    )
    for k in range(_SLOTS):
        data[f"nurse{k + 1}"] = pd.Series(nurses[:, k] + 1, dtype="Int64").where(filled[:, k])
    for k in range(_SLOTS):
        data[f"w{k + 1}"] = weights[:, k]
    return data
