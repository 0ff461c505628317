"""Copying a whole store into another."""
