"""Where the base-URL variables point, and how the user's machine reaches those places."""

import re
import ssl
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import httpx2

from branchline.domain.errors import BadInput

_ANTHROPIC = "https://api.anthropic.com"
# The SDK's own variable comes first. LangChain, LiteLLM and older SDKs read the others.
_VARIABLES = {
    "https://api.openai.com/v1": ("OPENAI_BASE_URL", "OPENAI_API_BASE"),
    _ANTHROPIC: ("ANTHROPIC_BASE_URL", "ANTHROPIC_API_URL", "ANTHROPIC_API_BASE"),
}
# httpx2 reads SSL_CERT_FILE and SSL_CERT_DIR itself.
_CERTIFICATES = ("NODE_EXTRA_CA_CERTS", "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE")
_CONNECT_SECONDS = 30
_ASSIGNMENT = re.compile(r"""^[ \t]*(?:export[ \t]+)?(\w+)[ \t]*=[ \t]*["']?([^\s"'#]+)""", re.M)
_KEY_VARIABLE = re.compile(r"(API_KEY|AUTH_TOKEN|BRANCHLINE_TOKEN)$")
# A shorter value may be a placeholder, which a prompt could use as words.
_SHORTEST_KEY = 20


def upstreams(environment: Mapping[str, str]) -> dict[str, httpx2.URL]:
    """By variable. One that is not set follows its kin, lest a local model's prompts go abroad."""
    found: dict[str, httpx2.URL] = {}
    for default, names in _VARIABLES.items():
        given = {name: _url(name, environment[name]) for name in names if environment.get(name)}
        usual = next(iter(given.values()), httpx2.URL(default))
        found |= {name: given.get(name, usual) for name in names}
    return found


def check_dotenv(path: Path, environment: Mapping[str, str]) -> None:
    """Loaders skip a variable that is set, so ours would send the file's key to the wrong host."""
    try:
        text = path.read_text("utf-8-sig", "replace") if path.is_file() else ""
    except OSError:
        return
    assigned, targets = dict(_ASSIGNMENT.findall(text)), upstreams(environment)
    for name, target in targets.items():
        meant = assigned.get(name, "").rstrip("/")
        if meant and not environment.get(name) and meant != str(target).rstrip("/"):
            raise BadInput(
                f"{path} sets {name}, which the proxy's address would hide, and calls would go to "
                f"{target.host}. Export {name} with the address that you mean, and run this again."
            )


def keys_in(environment: Mapping[str, str]) -> list[str]:
    """An agent that reads its own environment or `.env` may put any of these in a prompt."""
    named = (value for name, value in environment.items() if _KEY_VARIABLE.search(name))
    return [value for value in named if len(value) >= _SHORTEST_KEY and value.isascii()]


def _url(name: str, text: str) -> httpx2.URL:
    try:
        url = httpx2.URL(text.strip())
    except httpx2.InvalidURL:
        url = httpx2.URL()
    if url.scheme not in ("http", "https") or not url.host:
        raise BadInput("Expected a URL that starts with http:// or https://.", field=name)
    return url


def joined(base: httpx2.URL, path: bytes, query: bytes) -> httpx2.URL:
    start = base.raw_path.partition(b"?")[0].rstrip(b"/")
    # Vercel's AI SDK expects the variable to end in /v1, and Anthropic's own does not.
    if base == _ANTHROPIC and not path.startswith(b"/v1/"):
        start = b"/v1"
    query = b"&".join(filter(None, (base.query, query)))
    return base.copy_with(raw_path=start + path + (b"?" + query if query else b""))


def trusted(environment: Mapping[str, str]) -> ssl.SSLContext:
    """What the command would have trusted, in whichever language it is."""
    try:
        context = httpx2.create_ssl_context()
    except OSError as error:
        raise BadInput(f"It cannot be read: {error}", field="SSL_CERT_FILE") from None
    for path in filter(
        None, {*map(environment.get, _CERTIFICATES)} - {environment.get("SSL_CERT_FILE")}
    ):
        with suppress(OSError):  # a stale variable of another language must not stop the command
            context.load_verify_locations(*((None, path) if Path(path).is_dir() else (path,)))
    return context


def upstream_client(tls: ssl.SSLContext) -> httpx2.AsyncClient:
    """The command's own timeouts and limits hold: when it hangs up, so does this."""
    try:
        return httpx2.AsyncClient(
            verify=tls,
            timeout=httpx2.Timeout(None, connect=_CONNECT_SECONDS),
            limits=httpx2.Limits(max_connections=None, max_keepalive_connections=100),
            # The command would follow one itself, past the recording.
            follow_redirects=True,
        )
    except (ImportError, ValueError, httpx2.InvalidURL) as error:
        why = error if isinstance(error, ImportError) else "It is not the URL of a proxy."
        raise BadInput(f"HTTPS_PROXY, HTTP_PROXY or ALL_PROXY cannot be used. {why}") from None


def without_proxy_for(host: str, environment: Mapping[str, str]) -> dict[str, str]:
    """The command must reach us directly. We then go through the user's proxy in its place."""
    changed = {}
    for name, other in (("no_proxy", "NO_PROXY"), ("NO_PROXY", "no_proxy")):
        listed = environment.get(name) or environment.get(other)
        changed[name] = listed if listed == "*" else ",".join(filter(None, (listed, host)))
    return changed
