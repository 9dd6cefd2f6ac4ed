"""NNPC, KM and what is known about them."""
