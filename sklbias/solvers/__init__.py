"""Arrays in, arrays out: one algorithm a file. Nothing here is public."""

__all__: list[str] = []
