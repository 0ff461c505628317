"""LangGraph on Branchline: `graph.compile(checkpointer=BranchlineSaver(client))`."""

from importlib.util import find_spec

if find_spec("langgraph") is None or find_spec("langgraph.pregel") is None:
    raise ImportError("This needs LangGraph: pip install 'branchline[langgraph]'", name="langgraph")

from branchline.integrations.langgraph.registering import register
from branchline.integrations.langgraph.saver import BranchlineSaver

__all__ = ["BranchlineSaver", "register"]
