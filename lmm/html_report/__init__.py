"""One self-contained HTML file that shows a run to a validator."""
