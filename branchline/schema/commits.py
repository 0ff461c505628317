"""How every mutation runs its command, so that a reply with errors can say what was stored."""

import asyncio
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from branchline.schema.context import Info

P = ParamSpec("P")
T = TypeVar("T")


async def commit(info: Info, command: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
    """Run a command off the event loop, and note its mutation as committed."""
    info.context.budget.check()
    result = await asyncio.to_thread(command, *args, **kwargs)
    info.context.committed.append(str(info.path.key))
    return result
