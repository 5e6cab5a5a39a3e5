"""Simulation studies and model fits: parameters and a seed in, figures out."""
