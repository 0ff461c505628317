"""Deleting things, and keeping them."""
