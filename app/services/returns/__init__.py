"""Returns: taking them in, correcting them and reading them back."""
