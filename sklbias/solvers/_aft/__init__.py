"""The accelerated failure time model, ``log T = x @ coef + error``."""
