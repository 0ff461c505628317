"""Reading what a model replied. A malformed reply fails its own job and no other."""

from typing import TypeVar

import msgspec

from branchline.domain.execution.evaluation import Failure

T = TypeVar("T")


def json_reply(reply: str, shape: type[T]) -> T:
    """Models often put a fence or a few words around their JSON."""
    inner = reply[reply.find("{") : reply.rfind("}") + 1]
    try:
        return msgspec.json.decode(inner, type=shape)
    except (msgspec.DecodeError, RecursionError) as error:
        raise malformed(f"is not the JSON that was asked for: {error}") from None


def text_reply(reply: str) -> str:
    if not reply.strip():
        raise malformed("is empty")
    return reply.strip()


def malformed(how: str) -> Failure:
    return Failure("InvalidOutput", f"The model's reply {how}.", permanent=False)
