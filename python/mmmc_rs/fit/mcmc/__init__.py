"""Sampling, in runs that advance in rounds and so can be saved, extended and sent elsewhere."""
