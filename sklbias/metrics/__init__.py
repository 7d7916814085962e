"""Scores that account for the way a cohort was sampled."""

__all__: list[str] = []
