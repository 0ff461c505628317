"""An outcome in words, the same for the command and for a test."""

from collections.abc import Iterator

from branchline.application.replaying.outcomes import Change, Difference, Outcome, Verdict
from branchline.application.replaying.playback import are_alike, error_text
from branchline.application.replaying.value_diff import brief, diff_lines

WORDS = {
    Verdict.SAME: "same",
    Verdict.FIXED: "fixed",
    Verdict.DIFFERENT: "differs",
    Verdict.REFUSED: "refused",
}
_LONGEST_TITLE = 80
_OF_THE_ENDING = (Change.ENDING_CHANGED, Change.RESULT_CHANGED, Change.STILL_FAILS)


def outcome_lines(outcome: Outcome) -> list[str]:
    """They hold users' text, with any control characters that it has."""
    title = f" ({outcome.title[:_LONGEST_TITLE]})" if outcome.title else ""
    details = [*_details(outcome), *outcome.notes]
    lines = (f"  {line}" for text in details for line in text.rstrip("\n").split("\n"))
    return [f"{WORDS[outcome.verdict]:<8} {outcome.run}{title}", *lines]


def _details(outcome: Outcome) -> Iterator[str]:
    if (found := outcome.difference) is None:
        return
    if found.within:
        yield f"In the child {' > '.join(found.within)}, {found.branch_id}:"
    yield found.message
    yield from (f"  {line}" for line in _values(found))
    if found.traceback:
        yield found.traceback
    was, now = outcome.recorded, outcome.replayed
    if was and now and found.kind not in _OF_THE_ENDING and not found.within:
        if are_alike(was, now):
            yield "With the recorded results, it ends as it did."
        elif now.error:
            yield f"With the recorded results, it fails with {error_text(now.error)}"
        else:
            yield f"With the recorded results, it returns {brief(now.result)}"


def _values(found: Difference) -> list[str]:
    if found.kind in (Change.INPUT_CHANGED, Change.RESULT_CHANGED):
        return diff_lines(found.before, found.after)
    sides = (("-", found.before), ("+", found.after))
    return [f"{sign} {brief(value)}" for sign, value in sides if value not in (None, {})]
