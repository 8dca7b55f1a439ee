"""Comparisons with independent prices, and the papers' experiments, run on illustrative markets."""
