"""Finds the parameters that fit the quotes best."""
