"""Use cases of history: recording, branching, and asking what happened."""
