"""Implementations of the dispatch port."""
