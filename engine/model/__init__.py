"""From a model document to the arrays that formulas and simulation read."""
