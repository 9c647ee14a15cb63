"""Small awkward designs, and other ways to find the maxima of their likelihoods."""
