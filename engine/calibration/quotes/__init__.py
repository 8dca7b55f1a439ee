"""A market's quotes, as vols and as the options that they stand for."""
