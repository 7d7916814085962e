"""The distribution of the time from entry to censoring."""
