"""How a model's call fails: the errors that its service reports, and why the model stopped."""

import re
from dataclasses import replace

import httpx2

from branchline.adapters.tools.failures import refusal
from branchline.application.catalog.ports import ToolError, ToolRequest
from branchline.domain.json_values import Json, as_text

# These come as a 429, like a rate limit, but waiting does not help.
_UNPAID = re.compile(
    r"insufficient_quota|credit_balance_exhausted|exceeded_current_quota_error"
    r"|\w+_(spend|usage)_limit_(reached|exceeded)"
)
_STATUS_OF = {
    "context_length_exceeded": 400,
    "content_filter": 400,
    "invalid_request_error": 400,
    "authentication_error": 401,
    "invalid_api_key": 401,
    "billing_error": 402,
    "permission_error": 403,
    "model_not_found": 404,
    "not_found_error": 404,
    "request_too_large": 413,
    "rate_limit_error": 429,
    "rate_limit_exceeded": 429,
    "api_error": 500,
    "server_error": 500,
    "timeout_error": 504,
    "overloaded_error": 529,
}
# Groq gives a 400 for what the model wrote, which may be right the next time.
_MISWRITTEN = {"tool_use_failed", "json_validate_failed"}
# Gateways pass on their upstream's word for an ending, so one table serves every server.
CALLED_TOOLS = {"tool_calls", "tool_call", "tool_use", "function_call"}
_WHOLE = {"stop", "end_turn", "stop_sequence", "eos", "eos_token", "complete", *CALLED_TOOLS}
_OUT_OF_TOKENS = {"length", "max_tokens", "max_output_tokens"}
_OUT_OF_CONTEXT = {"model_length", "model_context_window_exceeded"}
_DECLINED = {
    *("refusal", "content_filter", "content_filtered", "guardrail_intervened", "sensitive"),
    *("safety", "recitation", "blocklist", "prohibited_content", "spii", "error_toxic"),
}
_INTERRUPTED = {
    *("error", "abort", "aborted", "insufficient_system_resource", "network_error"),
    *("malformed_function_call", "function_call_filter"),
}


def error_in(body: Json) -> Json:
    """None if there is none. Gemini wraps its error in a list, and vLLM may not wrap it at all."""
    if isinstance(body, list) and body:
        body = body[0]
    if not isinstance(body, dict):
        return None
    is_bare = "error" in (body.get("object"), body.get("type"))
    return body.get("error") or (body if is_bare else None)


def model_refusal(response: httpx2.Response, body: Json) -> ToolError:
    """Both providers' SDKs retry 408, 409, 429 and 5xx, unless a header says otherwise."""
    error = error_in(body) or body
    codes, said = _codes(error), _said(error)
    if response.is_success and (meant := next(filter(None, map(_status_of, codes)), None)):
        said += f" (inside a reply of HTTP {response.status_code})"
        response = httpx2.Response(meant, headers=response.headers)
    status = response.status_code
    if any(map(_UNPAID.fullmatch, codes)):
        passes = False
    elif _MISWRITTEN.intersection(codes) or response.is_success:
        passes = True
    elif advice := response.headers.get("x-should-retry"):
        passes = advice == "true"
    else:
        is_told_to_wait = status in (402, 403) and "retry-after" in response.headers
        passes = is_told_to_wait or status in (408, 409, 425, 429) or status >= 500
    return refusal(response, said, permanent=not passes)


def rejects(response: httpx2.Response, words: str) -> bool:
    """Whether the request was turned down as invalid, in words that match this pattern."""
    is_invalid = response.status_code in (400, 422)
    return is_invalid and bool(re.search(words, response.text, re.IGNORECASE))


def reworded(request: ToolRequest) -> ToolRequest:
    """For sending it again with another body, which may not reuse an idempotency key."""
    return replace(request, idempotency_key=f"{request.idempotency_key}-again")


def unusable(why: object) -> ToolError:
    return ToolError("InvalidReply", f"The reply is unusable: {why}", permanent=False)


def _codes(error: Json) -> list[str]:
    """Every name that the error goes by, the most exact first."""
    names = (_at(error, "details", "error_code"), _at(error, "code"), _at(error, "type"))
    return [str(name) for name in names if name]


def _status_of(code: str) -> int | None:
    if re.fullmatch("[45][0-9][0-9]", code):
        return int(code)
    return 429 if _UNPAID.fullmatch(code) else _STATUS_OF.get(code)


def _said(error: Json) -> str:
    """OpenRouter's own message is general, and its upstream's is in `metadata.raw`."""
    parts = filter(None, (_at(error, "message") or error, _at(error, "metadata", "raw")))
    return " ".join(map(as_text, parts))


def _at(value: Json, *keys: str) -> Json:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def ending_of(reason: object) -> str:
    """Gemini adds a detail, as in `content_filter: RECITATION`."""
    return str(reason).partition(":")[0].lower()


def is_whole(reason: object) -> bool:
    return ending_of(reason) in _WHOLE


def is_interrupted(reason: object) -> bool:
    return ending_of(reason) in _INTERRUPTED


def is_known_failure(reason: object) -> bool:
    return ending_of(reason) in _OUT_OF_TOKENS | _OUT_OF_CONTEXT | _DECLINED | _INTERRUPTED


def failure_of(reason: str | None, said: str) -> ToolError:
    """For a reply that is not whole."""
    if reason is None:
        return ToolError("CutOff", "The reply broke off before its end.", permanent=False)
    ending = ending_of(reason)
    if ending in _DECLINED:
        message = f"The model declined, with `{reason}`. {said}".strip()
        return ToolError("ModelRefused", message, permanent=True)
    if ending in _INTERRUPTED:
        why = "The service failed while writing it."
    elif ending in _OUT_OF_TOKENS:
        why = "It reached its limit of tokens. Raise the tool's maxTokens."
    elif ending in _OUT_OF_CONTEXT:
        why = "It filled the model's context. Shorten the input."
    elif ending == "pause_turn":
        why = "The provider paused a long run of its own tools. Ask for less in one call."
    else:
        why = "That is not known to mean a whole reply."
    message = f"The reply ended with `{reason}`. {why}"
    return ToolError("CutOff", message, permanent=ending not in _INTERRUPTED)
