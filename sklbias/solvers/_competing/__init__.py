"""Competing causes where nothing is assumed of entry."""
