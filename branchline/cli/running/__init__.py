"""Running one branch in this process, in front of a person: what `run` and `resume` share."""
