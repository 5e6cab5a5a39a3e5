"""Adaptive survey allocation for volunteer wildlife monitoring schemes."""

__version__ = "0.1.0"
