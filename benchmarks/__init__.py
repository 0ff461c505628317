"""Measurements against the targets in docs/benchmarks.md. Run them with `make bench`."""
