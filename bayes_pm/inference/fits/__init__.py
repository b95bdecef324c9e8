"""Fits: how they are made, and what is made from them."""
