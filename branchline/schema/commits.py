"""How every mutation runs its command, so that a reply with errors can say what was stored."""

import asyncio
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from branchline.schema.context import Info
from branchline.schema.fields import Keyed

P = ParamSpec("P")
T = TypeVar("T")


async def commit(info: Info, command: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
    """Run a command off the event loop, and note its mutation as committed."""
    info.context.budget.check()
    result = await asyncio.to_thread(command, *args, **kwargs)
    info.context.committed.append(str(info.path.key))
    return result


async def commit_keyed(info: Info, input: Keyed, command: Callable[..., T], /, *args: object) -> T:
    """For a command that takes the caller first and the idempotency key last."""
    key = info.context.key(input.idempotency_key)
    return await commit(info, command, info.context.caller, *args, key)
