"""Cox's model with its baseline left free."""
