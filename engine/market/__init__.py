"""Times, curves and quotes, resolved into numbers."""
