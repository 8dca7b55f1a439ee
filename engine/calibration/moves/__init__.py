"""How a fitted model moves with its market."""
