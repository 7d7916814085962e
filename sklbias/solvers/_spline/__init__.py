"""The full likelihood with a smooth baseline: one engine, and a class for each model."""
