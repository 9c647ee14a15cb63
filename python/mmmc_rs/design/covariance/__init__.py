"""The covariance of a term's effects or of the residuals, within units and among them."""
