"""A request of a workflow function, as a call: what is recorded, and what the SDK gets back."""

from collections.abc import Callable
from typing import Any

import httpx2

from branchline.application.execution.handler_errors import retry_after
from branchline.application.execution.handlers import current_call
from branchline.application.functions.ad_hoc_calls import ad_hoc_call, recorded_error
from branchline.application.functions.bodies import Body
from branchline.application.functions.waiters import STANDS_FOR, Waiter
from branchline.domain.errors import BadInput
from branchline.domain.execution import evaluation
from branchline.domain.execution.handlers import Options
from branchline.domain.json_values import Json
from branchline.integrations.http.reporting import Report
from branchline.integrations.http.sdks import calling_sdk
from branchline.integrations.models import (
    Failure,
    ModelRequest,
    Reply,
    model_request,
    rendered,
    rendered_failure,
)

_FORMAT = {"http": 1}
_BACKOFF = 0.5
_LONGEST_RETRY_AFTER = 120
# With any code that is not a task's, a rerun replays a child workflow rather than take it whole.
_CODE = "http"


def understood(request: httpx2.Request) -> ModelRequest | None:
    try:
        return model_request(request.method, request.url, request.headers, request.content)
    except httpx2.RequestNotRead:  # an upload
        return None


class ModelCall:
    def __init__(self, body: Body, request: httpx2.Request, make: Callable[..., Any]) -> None:
        """`make` sends the request, and returns what `ended` or `broke` gives."""
        self._sdk, self._request = calling_sdk(), request
        if (asked := understood(request)) is None:
            raise self._sdk.refusal(
                f"{request.method} {request.url.path} would be sent again on each replay of "
                f"workflow {body.function.name}. Make it in a task. Only Chat Completions, "
                "Responses, Embeddings and Messages are durable by themselves."
            )
        self._asked, self._name = asked, f"model.{asked.name}"
        given = asked.canonical | {"host": request.url.netloc.decode()} | _FORMAT
        # A gateway's path may choose the provider, and may hold a token.
        path = asked.credentials.removed_from(request.url.path)
        options = Options(self._sdk.attempts, _BACKOFF)
        try:
            self.waiter: Waiter = ad_hoc_call(
                body, self._name, given, make, unstored=path, code=_CODE, options=options
            )
        except TypeError as error:
            raise self._sdk.refusal(str(error)) from None

    # Inside the call

    def report(self, response: httpx2.Response) -> Report:
        """The request as it was sent may have a key that an `auth` added."""
        return Report(current_call(), understood(response.request) or self._asked, response)

    def ended(self, report: Report, response: httpx2.Response, *, is_whole: bool) -> Json:
        result = report.end(ended=is_whole)
        if isinstance(result, Reply):
            return result.body
        self.waiter.is_reusable = result.lasting
        wait = retry_after(response.headers)
        told = {"true": True, "false": False}.get(response.headers.get("x-should-retry", ""))
        may_retry = result.retryable if told is None else told
        why = evaluation.Failure(
            result.type,
            result.message,
            permanent=not may_retry or wait > _LONGEST_RETRY_AFTER,
            retry_after=wait,
        )
        why.details = result.as_data
        raise why

    def broke(self, error: httpx2.RequestError) -> evaluation.Failure:
        self.waiter.is_reusable = False
        # This one quotes a bad header's value in a form that masking would miss.
        said = "" if isinstance(error, httpx2.LocalProtocolError) else str(error)
        message = self._asked.credentials.removed_from_error(f"{type(error).__name__}: {said}")
        failure = Failure("Unreachable", message.removesuffix(": "), 0, retryable=True)
        why = evaluation.Failure(failure.type, failure.message, permanent=False)
        why.details = failure.as_data | {"timedOut": isinstance(error, httpx2.TimeoutException)}
        return why

    # In the function

    def answer(self, output: Json) -> httpx2.Response:
        try:
            response = rendered(self._asked, output)
        except BadInput as error:
            raise self._sdk.refusal(
                f"What was recorded for {self._name} cannot be used. {error} Jump to that call to "
                "make it again."
            ) from None
        response.request = self._request
        return response

    def refusal(self, raised: Exception) -> httpx2.Response:
        """The response that the SDK raises its error for, if the service gave one."""
        error = recorded_error(raised)
        if not error and isinstance(raised, TypeError):
            raise self._sdk.refusal(
                "A sync client would block an async workflow function. Use the SDK's async "
                "client with AsyncHttpClient, or `await asyncio.to_thread(…)`."
            ) from None
        if "status" not in error:
            raise raised
        if error["type"] != "ProviderError" and error["status"] < 400:
            timed_out = bool(error.get("timedOut"))
            raise self._sdk.lost(self._request, error["message"], timed_out=timed_out) from raised
        response = rendered_failure(error)
        response.request = self._request
        setattr(response, STANDS_FOR, raised)
        return response
