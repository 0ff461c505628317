"""The API of history."""
