"""Statistics on NumPy and SciPy: arrays in, dataclasses out."""
