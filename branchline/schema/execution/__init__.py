"""The API of execution."""
