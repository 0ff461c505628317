"""Recognising messages in users' JSON, in the shapes of OpenAI, Anthropic, LangChain, Pydantic AI
and our own model tools. Any value may be given: what is malformed is kept as data.

    messages_in({"request": {"messages": [{"role": "user", "content": "Hi"}]}})
    reply_in({"choices": [{"message": {"content": "Hello"}}]})
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from branchline.domain.calls.message_parts import (
    Part,
    PartKind,
    block_parts,
    is_call,
    is_result,
    parts_of,
    text_at,
    tool_call,
    tool_result,
    type_of,
)
from branchline.domain.json_values import Json, Path

SYSTEM, USER, ASSISTANT, TOOL, UNKNOWN = "system", "user", "assistant", "tool", "unknown"

_ROLES = {
    **dict.fromkeys(("system", "developer"), SYSTEM),
    **dict.fromkeys(("user", "human"), USER),
    **dict.fromkeys(("assistant", "ai", "model", "agent"), ASSISTANT),
    **dict.fromkeys(("tool", "function"), TOOL),
}
_LANGCHAIN_TYPES = {"system", "human", "ai", "tool", "function"}
_PYDANTIC_ROLES = {
    **dict.fromkeys(("system-prompt", "instruction", "instruction-delta"), SYSTEM),
    **dict.fromkeys(("user-prompt", "retry-prompt", "retry-feedback"), USER),
}
_CALL_LISTS = ("tool_calls", "toolCalls", "invalid_tool_calls")
_THOUGHTS = ("reasoning_content", "reasoning")
_SAID = frozenset(("content", "text", "parts", "refusal", "function_call", *_CALL_LISTS))
_BESIDE_CONTENT = frozenset(
    (*_CALL_LISTS, "function_call", "refusal", "additional_kwargs", *_THOUGHTS)
)
_PREFACES = ("system", "instructions", "system_prompt")
_PROMPTS = ("prompt", "input", "question", "query", "message", "text", "content")
# Schemas may have examples of messages, and the others repeat what is said elsewhere.
_NOT_SEARCHED = frozenset(
    ("tools", "function_tools", "response_format", "providerData", "_langgraph")
)
_VALUES_SEARCHED, _MEMBERS_SEARCHED = 2000, 200


class Message(NamedTuple):
    role: str
    """One of the five above, or a role of the user's own."""
    parts: list[Part]
    path: Path
    stored: Json
    name: str | None = None
    is_fragment: bool = False
    """The Responses API gives one reply as several items."""

    @property
    def text(self) -> str:
        return "\n".join([part.value for part in self.parts if part.kind is PartKind.TEXT])

    @property
    def tool_calls(self) -> list[Part]:
        return [part for part in self.parts if part.kind is PartKind.TOOL_CALL]


@dataclass(frozen=True, slots=True)
class MessageList:
    """Messages that belong together. A long list is read only as far as it is asked for."""

    path: Path
    items: list[Json]
    known: tuple[Message, ...] = ()
    """Those before `items`: a request's system text, or a message that stands alone."""

    def __iter__(self) -> Iterator[Message]:
        yield from self.known
        for at in range(len(self.items)):
            yield from self._item(at)

    def backwards(self) -> Iterator[Message]:
        for at in reversed(range(len(self.items))):
            yield from reversed(self._item(at))
        yield from reversed(self.known)

    @property
    def size(self) -> int:
        return len(self.items) + len(self.known)

    def _item(self, at: int) -> list[Message]:
        item, path = self.items[at], (*self.path, at)
        if type(item) is not dict and _is_pair(item):
            return [Message(_ROLES[item[0]], parts_of(item[1], (*path, 1)), path, item)]
        found = messages_of(item, path)
        return [as_message(UNKNOWN, item, path)] if found is None else found


def messages_in(value: Json) -> list[Message]:
    """All that a value holds, wherever they are."""
    return [message for found in lists_in(value) for message in joined(found)]


def reply_in(output: Json) -> list[Message]:
    """What a call's result says as the assistant, after anything that others said in it."""
    found = longest_list_in(output)
    reply: list[Message] = []
    for message in found.backwards() if found else ():
        if message.role != ASSISTANT:
            break
        reply.append(message)
    return joined(reversed(reply))


def longest_list_in(value: Json) -> MessageList | None:
    return max(lists_in(value), key=lambda found: found.size, default=None)


def lists_in(value: Json, most: int = _VALUES_SEARCHED) -> Iterator[MessageList]:
    """The shallowest first. The search is bounded, so a huge value costs no more than a large."""
    waiting: deque[tuple[Json, Path, Json]] = deque([(value, (), None)])
    for _ in range(most):
        if not waiting:
            return
        value, path, holder = waiting.popleft()
        members: Iterable[tuple[str | int, Json]] = ()
        if isinstance(value, list):
            if _is_message_list(value, path):
                yield MessageList(path, value, _preface(holder, path[:-1]))
                continue
            members = enumerate(value)
        elif isinstance(value, dict):
            if found := _whole(value, path):
                yield found
                continue
            members = value.items()
        for key, one in islice(members, _MEMBERS_SEARCHED):
            if one and isinstance(one, list | dict) and key not in _NOT_SEARCHED:
                waiting.append((one, (*path, key), value))


def messages_of(item: Json, path: Path = ()) -> list[Message] | None:
    """None unless this very value is a message. One of Pydantic AI's may be several of ours."""
    if not isinstance(item, dict):
        return None
    role, fields, inside = _unwrapped(item, path)
    if role is not None:
        spoken = _spoken(role, fields, inside)
        return [spoken if fields is item else spoken._replace(path=path, stored=item)]
    if isinstance(parts := fields.get("parts"), list) and _is_pydantic(fields, parts):
        if fields.get("kind") == "request":
            return list(_requested(fields, inside))
        return [Message(ASSISTANT, parts_of(parts, (*inside, "parts")), path, item)]
    kind = text_at(item, "type") or ""
    if is_result(kind) and "call_id" in item:
        return [Message(TOOL, block_parts(item, path), path, item)]
    is_thought = kind == "reasoning" and "summary" in item
    if is_thought or (is_call(kind) and ("call_id" in item or {"id", "status"} <= item.keys())):
        return [Message(ASSISTANT, block_parts(item, path), path, item, is_fragment=True)]
    return None


def as_message(role: str, value: Json, path: Path = ()) -> Message:
    """A value that has no role of its own."""
    kind = PartKind.TEXT if isinstance(value, str) else PartKind.DATA
    return Message(role, [Part(kind, path, value)], path, value)


def as_prompt(given: Json) -> list[Message]:
    """The input of a call that is known to be a model's, but has no messages."""
    if not isinstance(given, dict):
        return [] if given is None else [as_message(USER, given)]
    holder, path = (given["body"], ("body",)) if _is_request(given) else (given, ())
    texts = [key for key, one in holder.items() if isinstance(one, str)]
    only = texts if len(holder) == 1 else []
    key = next((key for key in (*_PROMPTS, *only) if key in texts), None)
    if key is None:
        return [as_message(USER, given)] if given else []
    return [*_preface(holder, path), as_message(USER, holder[key], (*path, key))]


def as_reply(output: Json) -> Message | None:
    """The result of a call that was given messages, if it is plainly their answer."""
    if isinstance(output, str):
        return as_message(ASSISTANT, output)
    if isinstance(output, dict) and output.keys() - {"usage", "model"} in ({"text"}, {"content"}):
        return _spoken(ASSISTANT, output, ())
    return None


def previous_reply_id(given: Json) -> str | None:
    """A request to the Responses API may name the reply that it follows, and not repeat it."""
    holder = given["body"] if _is_request(given) else given
    return text_at(holder, "previous_response_id") if isinstance(holder, dict) else None


def is_model_request(given: Json) -> bool:
    """Whether it is a request for a reply, as our integrations store those of the SDKs."""
    return _is_request(given) and not given["path"].endswith("/embeddings")


def joined(messages: Iterable[Message]) -> list[Message]:
    """With the fragments of each reply as one message."""
    messages = list(messages)
    if not any(one.is_fragment for one in messages):
        return messages
    runs: list[list[Message]] = []
    for one in messages:
        last = runs[-1][-1] if runs else None
        if last and last.role == one.role == ASSISTANT and (last.is_fragment or one.is_fragment):
            runs[-1].append(one)
        else:
            runs.append([one])
    return [run[0] if len(run) == 1 else _as_one(run) for run in runs]


def pointer(path: Path) -> str:
    """As a JSON pointer."""
    return "".join("/" + str(step).replace("~", "~0").replace("/", "~1") for step in path)


def _as_one(fragments: list[Message]) -> Message:
    parts = [part for one in fragments for part in one.parts]
    return fragments[0]._replace(parts=parts, stored=[one.stored for one in fragments])


def _is_request(given: Json) -> bool:
    return (
        isinstance(given, dict)
        and isinstance(given.get("body"), dict)
        and isinstance(path := given.get("path"), str)
        and path.endswith(("/chat/completions", "/responses", "/v1/messages", "/embeddings"))
    )


def _is_message_list(items: list[Json], path: Path) -> bool:
    if items and isinstance(items[0], dict) and _unwrapped(items[0], ())[0] is not None:
        return True
    may_be_pairs = path[-1:] == ("messages",)
    return any(
        messages_of(one) is not None or (may_be_pairs and _is_pair(one))
        for one in (*items[:3], *items[max(3, len(items) - 2) :])
    )


def _is_pair(item: Json) -> bool:
    """LangChain takes `("user", "Hi")`."""
    return (
        isinstance(item, list) and len(item) == 2 and isinstance(item[0], str) and item[0] in _ROLES
    )


def _is_pydantic(fields: dict[str, Json], parts: list[Json]) -> bool:
    if fields.get("kind") in ("request", "response"):
        return True
    return any(isinstance(one, dict) and "part_kind" in one for one in parts[:1])


def _whole(value: dict[str, Json], path: Path) -> MessageList | None:
    """A message, or a provider's reply. A reply that was edited may have no role."""
    found = messages_of(value, path)
    if found is None:
        match value:
            case {"choices": [{"message": dict(said)}, *_]}:
                found = [_spoken(ASSISTANT, said, (*path, "choices", 0, "message"))]
            case {"content": list(), "stop_reason": _} | {"text": _, "toolCalls": list()}:
                found = [_spoken(ASSISTANT, value, path)]
            case {"object": "response", "output": list(items)}:
                return MessageList((*path, "output"), items)
    return MessageList(path, [], tuple(found)) if found else None


def _preface(holder: Json, path: Path) -> tuple[Message, ...]:
    for key in _PREFACES if isinstance(holder, dict) else ():
        if isinstance(said := holder.get(key), str | list) and said:
            return (Message(SYSTEM, parts_of(said, (*path, key)), (*path, key), said),)
    return ()


def _unwrapped(item: dict[str, Json], path: Path) -> tuple[str | None, dict[str, Json], Path]:
    """The role, if it has one, and the fields. LangChain has three ways to wrap those."""
    if type(role := item.get("role")) is str and role in _ROLES and "content" in item:
        return _ROLES[role], item, path
    kind = text_at(item, "type")
    if "role" not in item:
        key = None
        match item:
            case {"lc": _, "id": [*_, str(name)], "kwargs": dict()}:
                key, kind = "kwargs", name
            case {"$type": "object", "class": str(name), "value": dict()}:
                key, kind = "value", name
            case {"type": str(), "data": {"content": _}}:
                key = "data"
        if key:
            item, path = item[key], (*path, key)
    if _SAID.isdisjoint(item):
        return None, item, path
    if role := text_at(item, "role"):
        known = _ROLES.get(role.lower())
        return known or (role if isinstance(item.get("content"), str | list) else None), item, path
    kind = (kind or "").removesuffix("Chunk").removesuffix("Message").lower()
    return (_ROLES[kind] if kind in _LANGCHAIN_TYPES and "content" in item else None), item, path


def _spoken(role: str, fields: dict[str, Json], path: Path) -> Message:
    if role == TOOL:
        return Message(role, [tool_result(fields, path)], path, fields)
    key = "content" if "content" in fields else "text" if "text" in fields else "parts"
    parts = parts_of(fields.get(key), (*path, key))
    name = text_at(fields, "name") if "name" in fields else None
    if _BESIDE_CONTENT.isdisjoint(fields):
        return Message(role, parts, path, fields, name)
    parts = [*_reasoning(fields, path), *parts]
    if refusal := text_at(fields, "refusal"):
        parts.append(Part(PartKind.TEXT, (*path, "refusal"), refusal))
    calls = [
        tool_call(one, (*path, key, at))
        for key in _CALL_LISTS
        if isinstance(fields.get(key), list)
        for at, one in enumerate(fields[key])
    ]
    if fields.get("function_call"):
        calls.append(tool_call(fields["function_call"], (*path, "function_call")))
    if listed := {one.call_id for one in calls if one.call_id}:
        # LangChain has a provider's calls both among the blocks and in `tool_calls`.
        parts = [p for p in parts if p.kind is not PartKind.TOOL_CALL or p.call_id not in listed]
    return Message(role, parts + calls, path, fields, name)


def _reasoning(fields: dict[str, Json], path: Path) -> Iterator[Part]:
    """Servers that follow Chat Completions put it beside the content."""
    if isinstance(extra := fields.get("additional_kwargs"), dict):
        fields, path = extra, (*path, "additional_kwargs")
    for key in _THOUGHTS:
        if text_at(fields, key):
            yield Part(PartKind.REASONING, (*path, key), fields[key])
            return


def _requested(request: dict[str, Json], path: Path) -> Iterator[Message]:
    yield from _preface(request, path)
    for at, part in enumerate(request["parts"]):
        inside = (*path, "parts", at)
        kind = type_of(part) if isinstance(part, dict) else ""
        if is_result(kind) or (kind == "retry-prompt" and part.get("tool_name")):
            yield Message(TOOL, [tool_result(part, inside)], inside, part)
        elif kind in _PYDANTIC_ROLES:
            said = parts_of(part.get("content"), (*inside, "content"))
            yield Message(_PYDANTIC_ROLES[kind], said, inside, part)
        else:
            yield Message(SYSTEM, block_parts(part, inside), inside, part)
