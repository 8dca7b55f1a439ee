"""The model's volatility, correlation and smile, as smooth functions of a few parameters."""
