"""Constrained likelihoods, and the intervals and bands that they give."""
