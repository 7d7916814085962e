"""Checks of a fit. Each is a function from the rows and the fit to findings."""

__all__: list[str] = []
