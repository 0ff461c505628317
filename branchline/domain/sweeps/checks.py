"""What is refused in a request for a sweep, whatever its runs."""

import math
from collections.abc import Sequence

from msgspec.structs import replace

from branchline.domain.errors import BadInput, BranchlineError, LimitExceeded, quoted
from branchline.domain.history.names import short_text
from branchline.domain.ids import IdKind, parse_id
from branchline.domain.json_values import checked, kind_of
from branchline.domain.sweeps.spec import (
    BASELINE,
    MAX_CONCURRENCY,
    MAX_SAMPLES,
    MAX_VARIANTS,
    Variant,
)


def checked_variants(
    given: Sequence[Variant], max_depth: int, *, is_of_inputs: bool
) -> tuple[Variant, ...]:
    """As a spec has them, with the baseline first."""
    if not given:
        raise BadInput('Give at least one variant, such as Variant("today").', field="variants")
    if len(given) > MAX_VARIANTS:
        raise LimitExceeded(f"A sweep has at most {MAX_VARIANTS} variants.", field="variants")
    found = {} if is_of_inputs else {BASELINE: Variant(BASELINE)}
    for index, variant in enumerate(given):
        try:
            variant = _checked(variant, max_depth, is_first=not found)
            if variant.name in found:
                whose = "the runs as they stand" if variant.name == BASELINE else "another variant"
                raise BadInput(f"{quoted(variant.name)} is the name of {whose}.", field="name")
        except BranchlineError as error:
            raise error.within(f"variants[{index}]") from None
        found[variant.name] = variant
    return tuple(found.values())


def checked_concurrency(concurrency: int) -> int:
    if not 1 <= concurrency <= MAX_CONCURRENCY:
        raise BadInput(f"Expected 1 to {MAX_CONCURRENCY} samples at once.", field="concurrency")
    return concurrency


def checked_max_cost(dollars: float | None) -> float | None:
    """Infinity is no limit."""
    if dollars is not None and not dollars > 0:
        raise BadInput("Expected a number of dollars above 0.", field="maxCost")
    return None if dollars == math.inf else dollars


def _checked(variant: Variant, max_depth: int, *, is_first: bool) -> Variant:
    if not 1 <= variant.samples <= MAX_SAMPLES:
        raise BadInput(f"Expected 1 to {MAX_SAMPLES} samples.", field="samples")
    for field, value in (("input", variant.input), ("standIns", variant.stand_ins)):
        if not isinstance(checked(value, field, max_depth), dict | None):
            raise BadInput(f"Expected an object, not {kind_of(value)}.", field=field)
    if (definition_id := variant.definition_id) is not None:
        definition_id = parse_id(IdKind.DEFINITION, definition_id, "definitionId")
    # The first variant's samples reuse from one of their own, so its changes are none to them.
    is_changed = bool(variant.input or definition_id or variant.inject) and not is_first
    return replace(
        variant,
        name=short_text(variant.name, "variant's name", "name"),
        definition_id=definition_id,
        again=variant.again or (variant.samples > 1 and not is_changed),
    )
