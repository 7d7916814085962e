"""One class for each way of recruiting: the only code that tells them apart. None is public."""

__all__: list[str] = []
