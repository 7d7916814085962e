"""Treatment effects by empirical likelihood."""

from sklbias.inference._treatment._compare import treatment_effect

__all__ = ["treatment_effect"]
