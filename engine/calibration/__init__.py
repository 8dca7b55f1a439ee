"""From a market to a model document."""
