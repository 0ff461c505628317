"""A sweep's samples as CSV, in which a spreadsheet takes no text for a formula or a number."""

import re
from collections.abc import Iterable, Iterator

from branchline.client.sweep_values import SweepResults, SweepRow, SweepSample
from branchline.domain.sweeps.results import CellStatus, ScorerKind

_HEADINGS = (
    *("row", "workflow_id", "title", "variant", "sample", "branch_id", "status"),
    *("spent", "saved", "duration_ms", "problem"),
)
# With the full-width signs, which some editions take for the others.
_FORMULA = re.compile(r"[\t\r\n]|[\s\x00-\x1f]*['=+\-@\uff1d\uff0b\uff0d\uff20]")
_VALUE = re.compile(r"\s*(true|false|#\S+|[$€£(.]*\d[\d\s.,:/%)eE+-]*([ap]m)?)\s*", re.I)

Field = str | int | float | None


def csv_lines(results: SweepResults, rows: Iterable[SweepRow]) -> Iterator[str]:
    """A heading, and then a line for each sample. They have no line ends."""
    scorers = [one for one in results.scorers if one.kind is not ScorerKind.BUILT_IN]
    yield _line(*_HEADINGS, *(f"{k.name} {part}" for k in scorers for part in ("score", "note")))
    tasks = {one.name for one in scorers if one.kind is ScorerKind.TASK}
    for row in rows:
        for cell in row.cells:
            for number, sample in enumerate(cell.samples, start=1):
                scores = {(one.by_hand, one.name): (one.value, one.note) for one in sample.scores}
                own = (
                    scores.get((False, k.name))
                    if k.name in tasks
                    else scores.get((True, k.name))
                    or scores.get((True, k.name.removesuffix(" (by hand)")))
                    for k in scorers
                )
                yield _line(
                    *(row.number, row.workflow_id, row.title, cell.variant, number),
                    *(sample.branch_id, sample.status, *_costs(sample)),
                    *(sample.duration_ms, sample.problem),
                    *(part for one in own for part in one or (None, None)),
                )


def _costs(sample: SweepSample) -> list[Field]:
    if sample.status is CellStatus.PENDING:
        return [None, None]
    # A spreadsheet's arithmetic takes an empty cell for zero.
    return ["unknown" if one is None else one for one in (sample.cost.spent, sample.cost.saved)]


def _line(*fields: Field) -> str:
    return ",".join(map(_written, fields))


def _written(field: Field) -> str:
    """Text is always quoted, or a semicolon in it would begin a cell in half of Europe."""
    if not isinstance(field, str):
        return "" if field is None else repr(field).removesuffix(".0")
    is_at_risk = _FORMULA.match(field) or _VALUE.fullmatch(field)
    return '"' + ("'" if is_at_risk else "") + field.replace('"', '""') + '"'
