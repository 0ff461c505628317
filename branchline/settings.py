"""Settings, from `BRANCHLINE_*` variables. docs/reference/settings.md explains each."""

import re
from contextlib import suppress
from dataclasses import fields
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Literal, Self

import msgspec
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    InstanceOf,
    NonNegativeInt,
    PositiveInt,
    SecretStr,
    ValidationError,
    model_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from branchline.application.deletion.retention import DEFAULT_BACKGROUND_DAYS, RetentionPolicy
from branchline.application.execution.dispatch import (
    DEFAULT_CONCURRENCY,
    DEFAULT_DRAIN_SECONDS,
    DEFAULT_HEARTBEAT_SECONDS,
    DEFAULT_MAX_CRASHES,
    DEFAULT_OFFLINE_SECONDS,
)
from branchline.application.monitoring.metric_values import DEFAULT_RETENTION_DAYS
from branchline.application.process.limits import DEFAULT_CACHE_BYTES, Limits
from branchline.domain.calls.costs import Rates
from branchline.domain.errors import BadInput, quoted
from branchline.key_files import STRONG_KEY_LENGTH, key_in

DEFAULT_STORE = "sqlite:///branchline.db"
DEFAULT_USER = "local"
MOST_DAYS = 36_500
_DEFAULT_PORT = 8000


def _split(text: object) -> object:
    if not isinstance(text, str):
        return text
    return tuple(filter(None, (part.strip() for part in text.split(","))))


def _lower(text: object) -> object:
    return text.lower() if isinstance(text, str) else text


def _unless_service_link(port: object) -> object:
    """Kubernetes sets BRANCHLINE_PORT to `tcp://…` in each pod, if a Service has our name."""
    return _DEFAULT_PORT if isinstance(port, str) and port.startswith("tcp://") else port


def _path_prefix(given: str) -> str:
    if not re.fullmatch(r"(/(?!\.+(/|$))[\w.~@:+-]+)*/?", given, re.ASCII):
        raise ValueError("give a path such as /tools/branchline, of letters, digits and `_.~@:+-`")
    return given.removesuffix("/")


def _days_or_off(given: object) -> float | None:
    """0 is refused, since some would mean "at once" by it and others "never"."""
    if given is None or _lower(given) == "off":
        return None
    with suppress(ValueError):
        if 0 < (days := float(str(given))) <= MOST_DAYS:
            return days
    raise ValueError(f"give a number of days above 0 and up to {MOST_DAYS}, or `off`")


def _prices(given: object) -> object:
    """From JSON, or from the path of a file that holds it."""
    if not isinstance(given, str):
        return given
    where = ""
    try:
        is_json = given.lstrip().startswith("{")
        text = given if is_json else Path(given).expanduser().read_text("utf-8-sig")
        prices = {}
        for name, rates in msgspec.json.decode(text, type=dict[str, msgspec.Raw]).items():
            where = f"for {quoted(name)}, "
            prices[name] = msgspec.json.decode(rates, type=Rates)
    except (OSError, ValueError, msgspec.DecodeError) as error:
        raise ValueError(
            'give JSON such as {"my-model": {"input": 0.5, "output": 2}}, '
            f"or the path of a file that holds it ({where}{error})"
        ) from None
    return prices


_DaysOrOff = Annotated[float | None, BeforeValidator(_days_or_off)]
_CommaSeparated = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_split)]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="BRANCHLINE_", env_ignore_empty=True, frozen=True)

    store: str = Field(DEFAULT_STORE, repr=False)
    host: str = "127.0.0.1"
    port: Annotated[int, BeforeValidator(_unless_service_link)] = Field(
        _DEFAULT_PORT, ge=0, le=65535
    )
    root_path: Annotated[str, AfterValidator(_path_prefix)] = ""
    cache_bytes: NonNegativeInt = DEFAULT_CACHE_BYTES
    cors_origins: _CommaSeparated = ()
    require_idempotency_key: bool = False
    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(_lower)] = (
        "info"
    )
    # Longer than load balancers keep an idle connection: AWS's for 60 seconds, Google's for 600.
    keep_alive_seconds: PositiveInt = 620
    shutdown_seconds: NonNegativeInt = 20
    traces: bool = False

    app: str | None = None
    concurrency: PositiveInt = DEFAULT_CONCURRENCY
    drain_seconds: NonNegativeInt = DEFAULT_DRAIN_SECONDS
    worker: bool = True
    queues: _CommaSeparated = ()
    heartbeat_seconds: float = Field(DEFAULT_HEARTBEAT_SECONDS, gt=0)
    offline_seconds: float = Field(DEFAULT_OFFLINE_SECONDS, le=86_400)
    max_crashes: int = Field(DEFAULT_MAX_CRASHES, ge=2)

    encryption_key: SecretStr | None = None
    allow_hosts: _CommaSeparated = ()
    outbound_proxy: str | None = Field(None, repr=False)
    mcp_commands: _CommaSeparated = ()
    knowledge: str | None = Field(None, repr=False)
    metric_retention_days: float = Field(DEFAULT_RETENTION_DAYS, gt=0, le=MOST_DAYS)

    prices: Annotated[dict[str, InstanceOf[Rates]], NoDecode, BeforeValidator(_prices)] = {}

    retention_days: _DaysOrOff = None
    background_retention_days: _DaysOrOff = DEFAULT_BACKGROUND_DAYS

    user: str = DEFAULT_USER
    jwt_secret: SecretStr | None = None
    jwks_url: str | None = None
    jwt_issuer: str | None = None
    jwt_audience: str | None = None
    jwt_scope_claim: Annotated[
        tuple[str, ...], NoDecode, Field(min_length=1), BeforeValidator(_split)
    ] = ("scope", "scp")
    jwt_scope_prefix: str = Field("", pattern=r"^\S*$")
    key_file: Path = Path("~/.config/branchline/jwt.key")

    max_body_bytes: PositiveInt = Limits.max_body_bytes
    max_batch_events: PositiveInt = Limits.max_batch_events
    max_list_items: PositiveInt = Limits.max_list_items
    # Deeper values would overflow Python's stack when copied or compared.
    max_json_depth: int = Field(Limits.max_json_depth, ge=2, le=200)
    max_query_characters: PositiveInt = Limits.max_query_characters
    max_query_tokens: PositiveInt = Limits.max_query_tokens
    max_query_depth: int = Field(Limits.max_query_depth, ge=1, le=50)
    max_query_fields: PositiveInt = Limits.max_query_fields
    max_field_repeats: PositiveInt = Limits.max_field_repeats
    max_aliases: PositiveInt = Limits.max_aliases
    max_reply_nodes: PositiveInt = Limits.max_reply_nodes
    max_reply_fields: PositiveInt = Limits.max_reply_fields
    max_reply_reads: PositiveInt = Limits.max_reply_reads
    max_reply_bytes: PositiveInt = Limits.max_reply_bytes
    max_socket_operations: PositiveInt = 1000

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if self.jwks_url and self.jwt_secret:
            raise ValueError("set BRANCHLINE_JWT_SECRET or BRANCHLINE_JWKS_URL, not both")
        if self.jwks_url and not (self.jwt_issuer and self.jwt_audience):
            raise ValueError(
                "BRANCHLINE_JWKS_URL also needs BRANCHLINE_JWT_ISSUER and BRANCHLINE_JWT_AUDIENCE"
            )
        if self.jwks_url and not self.jwks_url.startswith(("https://", "http://")):
            raise ValueError("BRANCHLINE_JWKS_URL must start with https:// or http://")
        return self

    @model_validator(mode="after")
    def _check_lease(self) -> Self:
        if self.offline_seconds < 2 * self.heartbeat_seconds:
            raise ValueError(
                "BRANCHLINE_OFFLINE_SECONDS must be at least twice BRANCHLINE_HEARTBEAT_SECONDS"
            )
        return self

    @model_validator(mode="after")
    def _check_encryption(self) -> Self:
        if (
            self.encryption_key
            and min(map(len, self.encryption_keys()), default=0) < STRONG_KEY_LENGTH
        ):
            raise ValueError(
                f"a key in BRANCHLINE_ENCRYPTION_KEY needs {STRONG_KEY_LENGTH} or more characters"
            )
        return self

    def encryption_keys(self) -> list[str]:
        """Newest first."""
        if self.encryption_key:
            return [key.strip() for key in self.encryption_key.get_secret_value().split(",")]
        return [key_in(self.key_file.with_name("encryption.key"), "BRANCHLINE_ENCRYPTION_KEY")]

    @property
    def retention(self) -> RetentionPolicy:
        days = (self.retention_days, self.background_retention_days)
        return RetentionPolicy(*(None if one is None else timedelta(one) for one in days))

    @property
    def limits(self) -> Limits:
        return Limits(**{limit.name: getattr(self, limit.name) for limit in fields(Limits)})


def load_settings(**flags: object) -> Settings:
    """Read the environment. A flag that is not None wins over its variable."""
    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})  # type: ignore[arg-type]
    except ValidationError as error:
        # pydantic's own text repeats the values, and some are secrets.
        problems = [
            "".join(f"BRANCHLINE_{str(name).upper()}: " for name in problem["loc"][:1])
            + problem["msg"].removeprefix("Value error, ")
            for problem in error.errors()
        ]
        raise BadInput(f"Bad settings: {'; '.join(problems)}.") from None
