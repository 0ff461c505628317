"""Deleting what users own, expiring it, and erasing it from the store."""
