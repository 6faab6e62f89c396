"""The field's methods, as rivals: mostly thin adapters to their own libraries."""
