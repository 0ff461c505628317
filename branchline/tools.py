"""What a tool adapter in another package is written with. See docs/reference/tools.md."""

from branchline.adapters.tools.network import Network
from branchline.application.catalog.ports import ToolAdapter, ToolError, ToolRequest

__all__ = ["Network", "ToolAdapter", "ToolError", "ToolRequest"]
