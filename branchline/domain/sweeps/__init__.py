"""Sweeps: variants tried on many runs, and what came of each sample."""
