"""Step 2: from the values of each column to floats, booleans or dates that can all be true."""
