"""The account of a fit, and the warnings about it."""
