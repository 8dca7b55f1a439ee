"""The papers' experiments, rerun on illustrative markets through the public engine."""
