"""Replicates, the workers that fit them, and progress."""
