"""Evaluates a formula's expressions over a table."""
