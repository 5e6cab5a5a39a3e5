"""Checks on a sample and its estimates: where it is unrepresentative, and what that could cost."""
