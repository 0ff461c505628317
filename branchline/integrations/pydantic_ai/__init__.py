"""Pydantic AI's model and tool calls as tasks of a workflow function.

    agent = Agent("openai:gpt-6.1-sol", name="support", capabilities=[BranchlineDurability()])

docs/reference/pydantic-ai.md has the rules, and the shapes that are stored.
"""

from importlib.util import find_spec

if find_spec("pydantic_ai") is None:
    raise ImportError("This needs Pydantic AI: pip install 'branchline[pydantic-ai]'")

from branchline.integrations.pydantic_ai.capability import BranchlineDurability

__all__ = ["BranchlineDurability"]
