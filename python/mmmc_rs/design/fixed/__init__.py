"""The fixed part: its columns, their scaling and the prior on their coefficients."""
