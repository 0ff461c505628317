"""A sweep's results, for people at a terminal."""

import unicodedata
from collections.abc import Iterable, Iterator, Sequence

import click

from branchline.cli.printing import counted, duration, money, shown
from branchline.client.sweep_values import (
    ScoreComparison,
    ScoreSummary,
    SweepCell,
    SweepResults,
    SweepRow,
)
from branchline.client.values import Cost
from branchline.domain.history.events import Status
from branchline.domain.sweeps.results import CellStatus, ScoreChange, ScorerKind, Verdict

_NAME_WIDTH = 32
_TITLE_WIDTH = 30
_PROBLEM_WIDTH = 240
_MARKS = {ScoreChange.BETTER: "↑", ScoreChange.WORSE: "↓"}
_VERDICTS = {
    Verdict.BETTER: click.style("better", fg="green"),
    Verdict.WORSE: click.style("worse", fg="red"),
    Verdict.UNCLEAR: "no clear difference",
}


def spending(cost: Cost) -> tuple[str, str]:
    return money(cost.spent, cost.spent_at_least), money(cost.saved, cost.saved_at_least)


def summary_lines(results: SweepResults) -> Iterator[str]:
    size = f"{counted(results.runs, 'run')}, {counted(results.samples, 'sample')}"
    spent, saved = spending(results.cost)
    cost = f" Spent: {spent}. Saved by reuse: {saved}." if results.cost.model_calls else ""
    yield f"Sweep {results.id} is {results.status}: {size}.{cost}"
    if results.pause_reason:
        yield results.pause_reason
    yield ""
    yield from _variant_lines(results)
    for index, scorer in enumerate(results.scorers):
        heading = [shown(scorer.name, _NAME_WIDTH), "Mean", "Unscored", "Better", "Worse", "Same"]
        heading += ["Difference", f"{results.confidence:.0%} interval", "Verdict"]
        rows = [
            [shown(one.name, _NAME_WIDTH), *_figures(one.scores[index])] for one in results.variants
        ]
        yield ""
        yield from _table([heading, *rows], left={0, len(heading) - 1})
    yield ""
    if results.comparisons > 1:
        yield f"Each interval is widened for the {results.comparisons} comparisons."
    yield _conclusion(results)


def _variant_lines(results: SweepResults) -> Iterator[str]:
    statuses = [CellStatus.COMPLETED, CellStatus.FAILED, CellStatus.HELD]
    for rare in (CellStatus.SKIPPED, CellStatus.PENDING):
        if any(getattr(one, rare.lower()) for one in results.variants):
            statuses.append(rare)
    rows = [
        [
            shown(one.name, _NAME_WIDTH),
            *(f"{getattr(one, status.lower()):,}" for status in statuses),
            *(spending(one.cost) if one.cost.model_calls else ("-", "-")),
            "-" if one.mean_duration_ms is None else duration(one.mean_duration_ms / 1000),
        ]
        for one in results.variants
    ]
    heading = ["Variant", *(one.capitalize() for one in statuses), "Spent", "Saved", "Mean time"]
    return _table([heading, *rows], left={0})


def _figures(summary: ScoreSummary) -> list[str]:
    own = [_number(summary.mean), f"{summary.unscored:,}"]
    if (found := summary.comparison) is None:
        return [*own, *[""] * 6]
    counts = (f"{count:,}" for count in (found.better, found.worse, found.same))
    bounds = f"{_number(found.low, '+')} to {_number(found.high, '+')}"
    interval = "-" if found.low is None else bounds
    return [*own, *counts, _number(found.difference, "+"), interval, _verdict(found)]


def _verdict(found: ScoreComparison) -> str:
    seems_clear = (found.low or 0) > 0 or (found.high or 0) < 0
    is_held_back = found.verdict is Verdict.UNCLEAR and (seems_clear or found.missing)
    return _VERDICTS[found.verdict] + (", with scores missing" if is_held_back else "")


def _conclusion(results: SweepResults) -> str:
    if results.winner is not None:
        return f"Winner: {shown(results.winner)}. It is clearly better than every other column."
    if not results.scorers:
        return "Nothing is scored. Give --scorer, or score branches with `branchline score`."
    if results.status is not Status.COMPLETED:
        return "No winner is named before a sweep has completed."
    return "No winner: no column is clearly better than every other."


def row_lines(results: SweepResults, rows: Sequence[SweepRow]) -> Iterator[str]:
    # A cell's status already says whether it failed.
    names = [one.name for one in results.scorers if one.kind is not ScorerKind.BUILT_IN]
    heading = ["", "Run", "", *(shown(one.name, _NAME_WIDTH) for one in results.variants)]
    lines = [
        [
            str(row.number),
            row.workflow_id or "deleted",
            shown(row.title or "", _TITLE_WIDTH),
            *(_cell(one, names) for one in row.cells),
        ]
        for row in rows
    ]
    if len(names) > 1:
        yield f"Each cell has {' / '.join(shown(name, _NAME_WIDTH) for name in names)}."
    yield from _table([heading, *lines], left=set(range(1, len(heading))))


def _cell(cell: SweepCell, names: Sequence[str]) -> str:
    scores = [one for one in cell.scores if one.scorer in names]
    parts = []
    if any(one.mean is not None for one in scores):
        marked = (_number(k.mean) + (_MARKS.get(k.change, "") if k.change else "") for k in scores)
        parts.append(" / ".join(marked))
    if cell.status is not CellStatus.COMPLETED:
        parts.append(cell.status.lower())
    if cell.cost.model_calls:
        parts.append(spending(cell.cost)[0].replace("unknown", "cost unknown"))
    if cell.duration_ms is not None:
        parts.append(duration(cell.duration_ms / 1000))
    return ", ".join(parts)


def problem_lines(rows: Iterable[SweepRow]) -> Iterator[str]:
    """Each cell's different problems, once each."""
    for row in rows:
        for cell in row.cells:
            problems: dict[str, str | None] = {}
            for sample in cell.samples:
                failed = (f"{k.name} failed: {k.note}" for k in sample.scores if k.value is None)
                for problem in filter(None, (sample.problem, *failed)):
                    problems.setdefault(problem, sample.branch_id)
            for problem, branch_id in problems.items():
                place = ", ".join(filter(None, (f"Row {row.number}", cell.variant, branch_id)))
                yield f"{shown(place)}: {shown(problem, _PROBLEM_WIDTH)}"


def _number(value: float | None, sign: str = "") -> str:
    if value is None:
        return "-"
    if not value:
        return "0"
    return format(value, f"{sign},.0f" if 1000 <= abs(value) < 1e12 else f"{sign}.3g")


def _table(rows: Sequence[Sequence[str]], left: set[int]) -> Iterator[str]:
    """The first row is the heading. The columns that are not `left` are aligned right."""
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    for number, row in enumerate(rows):
        gaps = (" " * (width - _width(text)) for text, width in zip(row, widths, strict=True))
        pairs = enumerate(zip(row, gaps, strict=True))
        line = "  ".join(text + gap if n in left else gap + text for n, (text, gap) in pairs)
        yield line.rstrip() if number else click.style(line.rstrip(), bold=True)


def _width(text: str) -> int:
    drawn = (one for one in click.unstyle(text) if not unicodedata.combining(one))
    return sum(2 if unicodedata.east_asian_width(one) in "WF" else 1 for one in drawn)
