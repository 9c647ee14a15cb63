"""What follows a fit: predictions, residuals, imputations and simulated responses."""
