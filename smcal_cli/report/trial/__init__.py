"""A trial's tables, charts and page."""
