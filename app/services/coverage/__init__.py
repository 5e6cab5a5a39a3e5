"""How well the sample covers the strata, and what would improve it."""
