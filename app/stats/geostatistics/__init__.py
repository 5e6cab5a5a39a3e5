"""Spatial covariance: its models, its fit by REML, and prediction from it."""
