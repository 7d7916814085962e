"""The former home of two checks of a frame."""

from sklbias.cohort._read.frames import refuse_lazy, refuse_words

__all__ = ["refuse_lazy", "refuse_words"]
