"""Version control for running workflows and AI agents."""
