"""Statistics by which a search, or a check, judges a fit."""
