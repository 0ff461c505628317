"""`branchline record`: any command's model calls, taken down by a proxy and answered again.

docs/reference/record.md has the rules and the stored events.
"""
