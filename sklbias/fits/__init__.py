"""The frozen results, and the typed interface through which everything above sees them."""

__all__: list[str] = []
