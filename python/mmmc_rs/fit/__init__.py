"""A `Fit`: how one is sampled, maximised, summarised and saved."""
