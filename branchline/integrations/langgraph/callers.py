"""The graph and the run that are calling the saver. LangGraph hands it neither."""

import sys
from collections.abc import Collection
from types import FrameType
from typing import NamedTuple

from langgraph.pregel import Pregel

from branchline.integrations.langgraph.names import START


class Breakpoints(NamedTuple):
    """A run's `interrupt_before` and `interrupt_after`: nodes, or "*"."""

    before: Collection[str] = ()
    after: Collection[str] = ()

    def stop(self, ran: Collection[str], due: Collection[str]) -> bool:
        return any(
            node != START and (named == "*" or node in named)
            for named, nodes in ((self.after, ran), (self.before, due))
            for node in nodes
        )


def calling_graph() -> Pregel | None:  # type: ignore[type-arg]
    frame: FrameType | None = sys._getframe()
    while frame:
        if isinstance(caller := frame.f_locals.get("self"), Pregel):
            return caller
        frame = frame.f_back
    return None


def breakpoints_of_run() -> Breakpoints | None:
    """None unless a run is starting, a few frames up."""
    frame: FrameType | None = sys._getframe()
    for _ in range(6):
        if frame is None:
            break
        if frame.f_code.co_name in ("__enter__", "__aenter__"):
            loop = frame.f_locals.get("self")
            return Breakpoints(*(getattr(loop, f"interrupt_{x}", ()) for x in Breakpoints._fields))
        frame = frame.f_back
    return None
