"""Checking a store, and making its views again."""
