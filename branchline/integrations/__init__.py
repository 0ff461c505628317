"""Ways in for the agents that people already have. Each needs its extra, and the public client."""
