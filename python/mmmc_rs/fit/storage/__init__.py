"""The files that mmmc-rs writes for itself."""
