"""Deals in other currencies than the base, and deals on exchange rates."""
