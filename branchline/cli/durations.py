"""Lengths of time, as they are typed."""

import re

_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86400}


def seconds_in(text: str) -> int | None:
    """Of `90s`, `15m`, `8h` or `30d`. None for anything else."""
    found = re.fullmatch(r"(0|[1-9][0-9]{0,9})([smhd])", text)
    return int(found[1]) * _UNITS[found[2]] if found else None
