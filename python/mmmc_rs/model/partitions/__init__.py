"""Gaussian models of more rows than fit in memory, which are read a partition at a time."""

from mmmc_rs.model.partitions.problem import prepare, reducible

__all__ = ["prepare", "reducible"]
