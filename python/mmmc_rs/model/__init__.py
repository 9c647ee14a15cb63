"""From a formula and a table to a `Problem`: the engine's spec, and what a fit must know."""
