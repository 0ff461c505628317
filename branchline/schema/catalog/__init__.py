"""The catalog's part of the API."""
