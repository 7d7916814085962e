"""The density ratio model, ``p(t | x) = p0(t) exp(link(t) x @ coef) / normaliser(x)``."""
