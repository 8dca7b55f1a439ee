"""Draws, the step and the payoff program, and the back ends that run them."""
