"""Jobs on other processes and machines."""

from mmmc_rs.util.parallel.workers import Mapper, workers

__all__ = ["Mapper", "workers"]
