"""A lineage as people read it: one row for each call, wait, question, group or child."""
