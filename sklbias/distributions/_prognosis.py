"""The former home of :class:`Prognosis`."""

from sklbias.distributions._base import Prognosis

__all__ = ["Prognosis"]
