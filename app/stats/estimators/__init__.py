"""Estimators of a population's mean and total. Each module has `estimate(sample, options) -> Estimate`."""
