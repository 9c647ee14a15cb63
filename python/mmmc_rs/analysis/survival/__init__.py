"""Survival curves from a fit to person-periods."""
