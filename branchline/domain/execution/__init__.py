"""Running definitions: the graph, the fold over a run's events, and what to do next."""
