"""Finds aliased fixed columns, and the centres and scales that make the rest well conditioned."""

from dataclasses import dataclass, field

import numpy as np

from mmmc_rs.design.fixed.columns import Column
from mmmc_rs.errors import ModelError
from mmmc_rs.util.arrays import Floats, Mask, chunks

_EPSILON = float(np.finfo(np.float64).eps)
_ALIASED = 1e-13
_NEGLIGIBLE = 1e-7


@dataclass(frozen=True)
class Scaling:
    """The engine fits γ in η = Σ γ (x − centre) / scale; the user sees β in η = Σ β x.

    Attributes:
        names: The columns kept.
        centres, scales: As above.
        constant: Weights c with Σ c x = 1 in every row: just the intercept, if there is one.
            Those columns stay uncentred. If no such weights exist they are zero, and so are
            all the centres.
        inflations: Each column's variance inflation factor. It serves training, and is not saved.
        aliases: For each column left out, weights on all the columns whose sum is zero in every
            row. It serves training too.
    """

    names: list[str]
    centres: Floats
    scales: Floats
    constant: Floats
    inflations: Floats | None = None
    aliases: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    def matrix(self) -> Floats:
        """T in β = T γ."""
        return np.diag(1 / self.scales) - np.outer(self.constant, self.centres / self.scales)

    def to_user(self, standardised: Floats) -> Floats:
        """β for each γ along the last axis."""
        slopes = standardised / self.scales
        return slopes - (slopes * self.centres).sum(axis=-1, keepdims=True) * self.constant


def learn_scaling(columns: list[Column], rows: int) -> Scaling:
    """Standardise columns, leaving out each that is a combination of earlier ones."""
    return scaling_from(columns, *moments(columns, rows))


def scaling_from(columns: list[Column], means: Floats, covariance: Floats) -> Scaling:
    """Like `learn_scaling`, given the columns' moments."""
    sds = np.sqrt(np.maximum(np.diag(covariance), 0))
    for column, sd in zip(columns, sds, strict=True):
        if not np.isfinite(sd):
            raise ModelError(f"The values of {column.name} are too large to square. Rescale them.")
    varies = sds > 4 * _EPSILON * np.abs(means)
    scales = np.where(varies, sds, np.where(means == 0, 1, np.abs(means)))
    correlation = covariance / np.outer(scales, scales) * np.outer(varies, varies)
    kept, constant, inflations, contrasts = _independent(correlation, means / scales)
    constant /= scales
    aliases = contrasts / scales - np.outer(contrasts @ (means / scales), constant)
    centres = np.where(constant == 0, means, 0) * constant.any()
    names = [column.name for column, keep in zip(columns, kept, strict=True) if keep]
    return Scaling(names, centres[kept], scales[kept], constant[kept], inflations[kept], aliases)


def moments(columns: list[Column], rows: int) -> tuple[Floats, Floats]:
    """Means and covariances, centred before squaring so that a large mean costs no accuracy."""
    with np.errstate(all="ignore"):
        means = np.array([1.0 if c.values is None else c.values.mean() for c in columns])
        size = min(rows, max(1024, (1 << 17) // max(len(columns), 1)))
        buffer = np.zeros((len(columns), size))
        products, sums = np.zeros((len(columns), len(columns))), np.zeros(len(columns))
        for part in chunks(rows, size):
            block = buffer[:, : part.stop - part.start]
            for line, column, mean in zip(block, columns, means, strict=True):
                if column.values is not None:
                    np.subtract(column.values[part], mean, out=line)
            products += block @ block.T
            sums += block.sum(axis=1)
        return means, (products - np.outer(sums, sums) / rows) / max(rows - 1, 1)


def _independent(correlation: Floats, means: Floats) -> tuple[Mask, Floats, Floats, Floats]:
    """Which scaled columns to keep, the weights that make a constant of them, and their inflation.

    Each column is regressed on the earlier ones and a constant. Of those that fit exactly, the
    first to need that constant is what brings it into the span; the others are aliased, and
    their contrasts come last.
    """
    count = len(means)
    kept, constant = np.zeros(count, bool), np.zeros(count)
    inverse_factor, rank, contrasts = np.zeros((count, count)), 0, []
    rounding = (2 * _EPSILON * means) ** 2
    for j in range(count):
        earlier = inverse_factor[:rank, :j]
        projection = earlier @ correlation[:j, j]
        contrast = np.append(-(projection @ earlier), 1)
        unexplained = correlation[j, j] - projection @ projection
        if unexplained > contrast**2 @ (_ALIASED + rounding[: j + 1]):
            kept[j] = True
            inverse_factor[rank, : j + 1] = contrast / np.sqrt(unexplained)
            rank += 1
        elif not constant.any():
            contrast[np.abs(contrast) < _NEGLIGIBLE] = 0
            parts = contrast * means[: j + 1]
            if abs(parts.sum()) > _NEGLIGIBLE * (np.abs(parts).sum() + correlation[j, j]):
                kept[j] = True
                constant[: j + 1] = contrast / parts.sum()
        if not kept[j]:
            contrasts.append(np.pad(contrast * (abs(contrast) > _NEGLIGIBLE), (0, count - j - 1)))
    aliased = np.reshape(contrasts, (len(contrasts), count))
    return kept, constant, (inverse_factor**2).sum(axis=0), aliased
