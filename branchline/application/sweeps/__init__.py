"""Sweeps: starting them, driving them, and scoring their branches."""
