"""Offers: choosing the next squares and following what becomes of them."""
