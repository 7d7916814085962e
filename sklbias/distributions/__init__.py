"""The one kind of result: a population distribution for each row. Nothing here is public."""

__all__: list[str] = []
