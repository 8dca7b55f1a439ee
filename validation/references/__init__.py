"""Prices found without the engine, which the validation page and the tests both compare it with."""
