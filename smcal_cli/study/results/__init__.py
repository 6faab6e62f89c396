"""The store, and the summaries that are made from it."""
