"""Discrete-time survival: from episodes to the rows that a binomial or multinomial model fits."""

from mmmc_rs.data.episodes.expansion import person_period

__all__ = ["person_period"]
