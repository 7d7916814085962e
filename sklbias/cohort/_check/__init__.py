"""Step 3: whether the converted columns can all be true of one subject."""
