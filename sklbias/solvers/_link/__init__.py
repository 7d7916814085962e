"""The density ratio model with the Box-Cox power of its link estimated."""
