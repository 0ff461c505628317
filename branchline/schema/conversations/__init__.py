"""The conversations' part of the API."""
