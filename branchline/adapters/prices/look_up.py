"""Asking genai-prices, and declining the answers that would be guesses."""

import re
from collections.abc import Iterator
from datetime import datetime
from decimal import Decimal
from functools import lru_cache

from genai_prices import types

# Not the library's current snapshot, which other code in the process may replace by a download.
from genai_prices.data import providers

from branchline.domain.execution.model_usage import Usage

_PROVIDERS = {one.id: one for one in providers}
_LONGEST_NAME = 200
_RELEASE = re.compile(r"[-@](\d{4}-\d\d-\d\d|\d\d-\d{4}|\d\d-\d\d|\d{3,8}|latest|preview)$")


def dollars(request: Usage, at: datetime) -> Decimal | None:
    is_a_name = len(request.model or "") + len(request.tier or "") <= _LONGEST_NAME
    return _dollars(request, at) if is_a_name else None


# The library is slow, and the calls since a checkpoint are priced for each fork and each new event.
@lru_cache(8192)
def _dollars(request: Usage, at: datetime) -> Decimal | None:
    model = _model_named((request.model or "").lower())
    if model is None or (prices := _prices(model, request.tier, at)) is None:
        return None
    if not _cover(prices, request):
        return None
    counts = types.Usage(
        input_tokens=request.input_tokens,
        output_tokens=request.output_tokens,
        cache_read_tokens=request.cached_tokens,
        cache_write_tokens=request.cache_write_tokens,
        cache_write_1h_tokens=request.hour_write_tokens,
        web_searches=request.web_searches,
    )
    try:
        return prices.calc_price(counts)["total_price"]
    except ValueError:  # the counts contradict each other
        return None


def _prices(model: types.ModelInfo, tier: str | None, at: datetime) -> types.ModelPrice | None:
    if tier is None:
        return model.get_prices(at)
    for variant in model.price_variants or ():
        is_active = variant.constraint is None or variant.constraint.active(at)
        if is_active and [*variant.when.values()] == [tier]:
            return model.get_prices(at, variant.when)
    return None


def _cover(prices: types.ModelPrice, request: Usage) -> bool:
    """The library charges nothing for what it has no price for, and takes a sum for one request."""
    needed = (
        (request.input_tokens, prices.input_mtok),
        (request.output_tokens, prices.output_mtok),
        (request.web_searches, prices.web_searches_kcount),
    )
    if any(count and price is None for count, price in needed):
        return False
    if request.requests == 1:
        return True
    tiered = (one for one in vars(prices).values() if isinstance(one, types.TieredPrices))
    is_in_first_tier = all(request.input_tokens <= t.start for one in tiered for t in one.tiers)
    return is_in_first_tier and prices.requests_kcount is None


@lru_cache(1024)
def _model_named(name: str) -> types.ModelInfo | None:
    prefix, *rest = re.split("[:/]", name.removeprefix("models/"), maxsplit=1)
    if rest and prefix in _PROVIDERS:
        provider, name = _PROVIDERS[prefix], rest[0]
    else:
        name = name.removeprefix("models/")
        claiming = (one for one in providers if one.model_match and one.model_match.is_match(name))
        # OpenAI does not claim its embedding models' names.
        provider = next(claiming, _PROVIDERS["openai"])
    model = provider.find_model(name, all_providers=providers)
    if model is None:
        return None
    # The library matches by parts of names, and so would price `claude-sonnet-4-5-my-tune`.
    is_it = any(one == model.id.lower() or _spells(model.match, one) for one in _stems(name))
    return model if is_it else None


def _stems(name: str) -> Iterator[str]:
    """A name, and what is left as each date or mark of a release is taken off its end."""
    yield name
    while found := _RELEASE.search(name):
        yield (name := name[: found.start()])


def _spells(clause: types.MatchLogic, name: str) -> bool:
    """Whether a rule for matching has the whole of this name in it."""
    match clause:
        case types.ClauseOr(clauses) | types.ClauseAnd(clauses):
            return any(_spells(one, name) for one in clauses)
        case types.ClauseRegex(pattern):
            return re.fullmatch(pattern, name) is not None
        case types.ClauseEquals(text) | types.ClauseStartsWith(text) | types.ClauseContains(text):
            return text.lower() == name
    return False
