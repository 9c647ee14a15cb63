"""Saved fits. docs/saving.md gives the format."""
