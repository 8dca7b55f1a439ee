"""From a deal to what it observes and what it pays."""
