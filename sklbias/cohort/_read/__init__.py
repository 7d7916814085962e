"""Step 1: from any container to NumPy columns that line up. No value is interpreted yet."""
