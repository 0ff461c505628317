"""What the adapters for language models have in common."""

from dataclasses import dataclass, field

import httpx2
import msgspec

from branchline.adapters.tools.failures import bad_input, refusal
from branchline.application.catalog.ports import ToolError, ToolRequest
from branchline.domain.catalog.settings import ModelOperation, filled
from branchline.domain.json_values import Json, decode, encode

UNUSED_KEY = "unused"
"""Given to an SDK so that it looks for none in the environment. It is never sent."""


def conversation(operation: ModelOperation, given: Json) -> list[Json]:
    """The system text, then the tool's prompt, or else the input's `messages` or `prompt`."""
    given_keys = given if isinstance(given, dict) else {"prompt": given}
    messages: Json
    if operation.prompt is not None:
        messages = [_message("user", filled(operation.prompt, given, "prompt"))]
    elif isinstance(given_keys.get("prompt"), str):
        messages = [_message("user", given_keys["prompt"])]
    else:
        messages = given_keys.get("messages")
    if not (messages and isinstance(messages, list) and all(map(_is_message, messages))):
        raise bad_input(
            "This tool has no prompt of its own, so its input needs `prompt`, "
            "or `messages` that each have a role and content."
        )
    if operation.system is None:
        return list(messages)
    return [_message("system", filled(operation.system, given, "system")), *messages]


@dataclass
class Reply:
    """A model's reply, as far as it has come."""

    request: ToolRequest
    parts: list[str] = field(default_factory=list)
    stop: str | None = None

    def add(self, text: str | None) -> None:
        if text:
            self.parts.append(text)
            if self.request.operation.get("stream"):
                self.request.stream_text(text)

    def output(self) -> Json:
        text = "".join(self.parts)
        if self.stop is None:
            raise ToolError("CutOff", "The reply broke off before its end.", permanent=False)
        if self.stop in ("length", "max_tokens", "model_context_window_exceeded"):
            message = "The reply was cut off at its limit of tokens. Raise the tool's maxTokens."
            raise ToolError("CutOff", message, permanent=True)
        if self.stop in ("refusal", "content_filter"):
            raise ToolError("ModelRefused", f"The model declined. {text}".strip(), permanent=True)
        if self.request.output_schema is None:
            return {"text": text}
        try:
            # Models without constrained decoding tend to fence their JSON.
            return decode(text.strip().removeprefix("```json").strip("`"))
        except (msgspec.DecodeError, UnicodeError):
            raise ToolError(
                "InvalidOutput", f"The reply is not JSON: {text}", permanent=False
            ) from None


def model_refusal(response: httpx2.Response, body: object) -> ToolError:
    """Both providers' SDKs retry 408, 409, 429 and 5xx, unless a header says otherwise."""
    error = body.get("error", body) if isinstance(body, dict) else body
    said = error.get("message", error) if isinstance(error, dict) else error
    status, advice = response.status_code, response.headers.get("x-should-retry")
    # An error inside a stream comes under the 200 that began it.
    passes = advice == "true" if advice else status in (200, 408, 409, 429) or status >= 500
    is_unpaid = isinstance(error, dict) and error.get("code") == "insufficient_quota"
    return refusal(response, str(said or ""), permanent=is_unpaid or not passes)


def _message(role: str, content: Json) -> Json:
    return {
        "role": role,
        "content": content if isinstance(content, str) else encode(content).decode(),
    }


def _is_message(value: Json) -> bool:
    return isinstance(value, dict) and isinstance(value.get("role"), str) and "content" in value
