"""A branch's pointers to its ancestors.

The parent alone defines a lineage. The rest are shortcuts: the nearest few ancestors and then ever
sparser ones, so that a branch at depth d holds O(log d) of them and reaches any event in
O(log d) hops.
"""

from typing import NamedTuple

NEAREST = 4
"""How many of its closest ancestors a branch always points to."""


class Ancestor(NamedTuple):
    branch_id: str
    base: int
    """How many events that branch inherits."""
    depth: int


class Segment(NamedTuple):
    """The events that one branch gives to a lineage: sequences `base + 1` to `last`."""

    branch_id: str
    base: int
    last: int


def ancestors_of_child(
    parent_id: str, parent_base: int, parents_ancestors: tuple[Ancestor, ...]
) -> tuple[Ancestor, ...]:
    """The pointers for a new child of a branch, root first."""
    parent_depth = parents_ancestors[-1].depth + 1 if parents_ancestors else 0
    candidates = (*parents_ancestors, Ancestor(parent_id, parent_base, parent_depth))
    return tuple(a for a in candidates if a.depth % _spacing(parent_depth + 1 - a.depth) == 0)


def next_hop(ancestors: tuple[Ancestor, ...], sequence: int) -> str:
    """The farthest ancestor whose lineage still holds an inherited `sequence`."""
    return next((a for a in ancestors if a.base >= sequence), ancestors[-1]).branch_id


def unbroken(ancestors: tuple[Ancestor, ...]) -> list[Ancestor]:
    """The parent, its parent and so on, up to the first one that is skipped."""
    run = [ancestors[-1]]
    for ancestor in reversed(ancestors[:-1]):
        if ancestor.depth != run[-1].depth - 1:
            break
        run.append(ancestor)
    return run


def _spacing(distance: int) -> int:
    spacing = 1
    while distance > spacing * NEAREST:
        spacing *= NEAREST
    return spacing
