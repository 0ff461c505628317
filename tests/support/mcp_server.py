"""A real MCP server: over standard input and output, or with a port over HTTP."""

import os
import sys

from mcp.server.mcpserver import Context, MCPServer

server = MCPServer("test")


@server.tool()
def add(a: int, b: int) -> dict[str, int]:
    return {"sum": a + b}


@server.tool()
def reveal(ctx: Context) -> dict[str, str | None]:
    request = ctx.request_context
    return {
        "variable": os.environ.get("BRANCHLINE_SECRET"),
        "operators": os.environ.get("BRANCHLINE_ENCRYPTION_KEY"),
        "header": request.request and request.request.headers.get("authorization"),
        "key": request.meta.get("idempotencyKey"),
    }


if __name__ == "__main__":
    if sys.argv[1:]:
        server.run("streamable-http", host="127.0.0.1", port=int(sys.argv[1]))
    else:
        server.run()
