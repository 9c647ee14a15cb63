"""Densities and autocorrelations of draws."""

import numpy as np

from mmmc_rs.util.arrays import Floats

_BINS = 256


def density(values: Floats, limits: tuple[float, float] | None = None) -> tuple[Floats, Floats]:
    """A grid and a Gaussian kernel density on it; both are empty if the values are constant.

    The kernel has Silverman's width. It is reflected at the `limits`, by default the values' range,
    so that a variance's density neither crosses zero nor sags beside it.
    """
    from scipy.ndimage import gaussian_filter1d

    low, high = (values.min(), values.max()) if limits is None else limits
    if not high - low > _BINS * np.spacing(max(abs(low), abs(high))):
        return np.empty(0), np.empty(0)
    counts, edges = np.histogram(values, _BINS, (low, high))
    first, third = np.quantile(values, [0.25, 0.75])
    scale = min(values.std(), (third - first) / 1.34 or np.inf)
    step = (high - low) / _BINS
    width = np.clip(0.9 * scale * len(values) ** -0.2 / step, 0.5, _BINS)
    heights = gaussian_filter1d(counts / (len(values) * step), width, mode="reflect")
    return edges[:-1] + step / 2, heights


def autocorrelation(chains: Floats) -> Floats:
    """Chain × lag, from lag 0; NaN for a chain that never moved."""
    length = chains.shape[1]
    shifted = chains - chains[:, :1]
    spectrum = np.fft.rfft(shifted - shifted.mean(axis=1, keepdims=True), 2 * length)
    covariances = np.fft.irfft(np.abs(spectrum) ** 2)[:, :length]
    with np.errstate(divide="ignore", invalid="ignore"):
        return covariances / covariances[:, :1]
