"""Putting a price on a call's model tokens."""

from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal
from functools import cached_property
from typing import Protocol

from branchline.application.storage.keys import digest
from branchline.domain.calls.costs import Charge, Rates, rates_for
from branchline.domain.execution.model_usage import Usage
from branchline.domain.json_values import encode


class PriceList(Protocol):
    """The providers' public prices."""

    @property
    def edition(self) -> str:
        """It changes whenever any answer may."""

    def dollars(self, request: Usage, at: datetime) -> Decimal | None: ...


class Prices:
    def __init__(self, public: PriceList, overrides: Mapping[str, Rates]) -> None:
        self._public = public
        self._overrides = overrides

    @cached_property
    def fingerprint(self) -> bytes:
        """It is in the key of every stored figure, so none outlives the prices it was made by."""
        return digest(encode([self._public.edition, sorted(self._overrides.items())]).decode())

    def charge(self, usage: Usage, at: datetime) -> Charge:
        return Charge.for_call([self._dollars(one, at) for one in usage.parts or [usage]])

    def _dollars(self, request: Usage, at: datetime) -> Decimal | None:
        # Several names with no parts do not say which model had which tokens.
        if not request.model or ", " in request.model:
            return None
        if rates := rates_for(request.model, self._overrides):
            return rates.dollars(request)
        return None if request.uncounted else self._public.dollars(request, at)
