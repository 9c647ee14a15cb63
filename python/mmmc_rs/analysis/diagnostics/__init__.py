"""Judging a run: its length, and its export to ArviZ."""
