"""Estimates of a scheme's variables, their trends, and checks on the sample behind them."""
