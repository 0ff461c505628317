"""Aggregates and pure rules: no I/O, no clock and no id generation."""
