"""Numerical tools that know no statistics. Nothing here is public."""

__all__: list[str] = []
