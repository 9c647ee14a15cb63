"""Quantities derived from a fit: ratios, sds, shares of variance and ranks."""
