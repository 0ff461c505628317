"""HTTP clients that make the requests of OpenAI's and Anthropic's SDKs durable.

    openai = OpenAI(http_client=HttpClient())
    claude = AsyncAnthropic(http_client=AsyncHttpClient())

docs/reference/http-clients.md has the rules, and the shapes that are stored.
"""

from branchline.integrations.http.clients import AsyncHttpClient, HttpClient

__all__ = ["AsyncHttpClient", "HttpClient"]
