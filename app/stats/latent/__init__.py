"""Latent Gaussian models with sparse Matern fields, and the preferential-sampling models built on them."""
