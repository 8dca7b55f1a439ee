"""Requests, responses and the model document."""
