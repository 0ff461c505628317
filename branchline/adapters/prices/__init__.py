"""Public prices, from the data that comes with genai-prices. Nothing is ever fetched."""

from datetime import datetime
from decimal import Decimal
from functools import cached_property

from branchline.domain.execution.model_usage import Usage

# Raise this when a change of ours gives any stored usage another price.
_RULES = 1


class BundledPrices:
    """The library takes a third of a second to import, so that waits until a price is needed."""

    @cached_property
    def edition(self) -> str:
        from importlib.metadata import version

        return f"{version('genai-prices')}/{_RULES}"

    def dollars(self, request: Usage, at: datetime) -> Decimal | None:
        from branchline.adapters.prices.look_up import dollars

        return dollars(request, at)
