"""Comparing models: criteria, cross-validation and likelihood-ratio tests."""
