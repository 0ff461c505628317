"""What verifying reports."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Problem:
    text: str
    in_views: bool = False
    """Whether making the views again would mend it."""
