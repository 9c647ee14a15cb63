"""The random part: each row's units and weights, and the matrix Z."""
