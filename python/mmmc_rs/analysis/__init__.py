"""What is worked out from a fit, as plain functions of a `Fit`."""
