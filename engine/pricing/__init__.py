"""From a request to prices with their errors."""
