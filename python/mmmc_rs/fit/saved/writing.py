"""Writes a fit to one file."""

from mmmc_rs.errors import ModelError
from mmmc_rs.fit.fit import Fit
from mmmc_rs.fit.mcmc.samples import Samples
from mmmc_rs.fit.saved.info import info_to_state
from mmmc_rs.fit.saved.records import to_fields
from mmmc_rs.fit.saved.rows import rows_to_state
from mmmc_rs.fit.storage import container
from mmmc_rs.fit.storage.atomic import FilePath

KIND = "saved fit"
FORMAT = 1


def save(fit: Fit, path: FilePath, rows: bool) -> None:
    """With `rows`, the file also holds the columns and memberships that the model used."""
    if not isinstance(rows, bool):
        raise ModelError(f"rows must be True or False, not {rows!r}.")
    numbers = to_fields(fit.numbers, without=["run"])
    training = rows_to_state(fit.training("Save without rows=True.")) if rows else None
    if not rows:
        # Latent residuals follow the terms' effects, and each would betray a row's response.
        count = fit.info.effect_starts[-1]
        for name in numbers.keys() & {"effect_mean", "effect_sd", "effect_draws"}:
            numbers[name] = numbers[name][..., :count]
    result = "posterior" if isinstance(fit.numbers, Samples) else "estimate"
    model = info_to_state(fit.info, rows=rows)
    values = {"model": model, result: numbers, "rows": training, "dic": fit.dic}
    container.write(path, KIND, FORMAT, values)
