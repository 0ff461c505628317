"""Use cases of execution: definitions, and running, steering and rerunning them."""
