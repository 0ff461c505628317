"""The parts of `branchline sweep` and `branchline results`."""
