"""The wire formats of Chat Completions, Responses, Embeddings and Messages, without their SDKs.

These are for the other integrations, and are not public. docs/reference/model-formats.md has the
shapes that are stored.

    request = model_request("POST", url, headers, content)    # None for any other endpoint
    reader = ReplyReader(request, response.status_code, response.headers)
    for chunk in response.iter_bytes():
        show(reader.feed(chunk))
    result = reader.result(ended=True)                        # a Reply or a Failure
    again = rendered(request, result.body)                    # an httpx2.Response
"""

from branchline.integrations.models.replies import (
    Failure,
    Reply,
    ReplyReader,
    rendered,
    rendered_failure,
)
from branchline.integrations.models.requests import ModelRequest, model_request

__all__ = [
    "Failure",
    "ModelRequest",
    "Reply",
    "ReplyReader",
    "model_request",
    "rendered",
    "rendered_failure",
]
