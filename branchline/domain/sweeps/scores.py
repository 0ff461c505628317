"""What a scorer is given, and what it may return."""

import math
from typing import NamedTuple

from branchline.domain.json_values import Json, kind_of

EXPECTED = "expected"
SCORER_ARGUMENTS = ("result", "input", "baseline", EXPECTED, "calls")


class Score(NamedTuple):
    value: float | None
    note: str | None = None
    error: str | None = None
    """Why there is no value."""


def score_in(output: Json) -> Score:
    value, note = output, None
    if isinstance(output, dict) and "score" in output:
        value, note = output["score"], output.get("note")
    if not isinstance(note, str | None):
        return Score(None, error=f"A score's note is text, and this is {kind_of(note)}.")
    if not isinstance(value, int | float):
        wanted = 'a bool, a number, or {"score": …, "note": …}'
        return Score(None, note, f"A scorer returns {wanted}. This score is {kind_of(value)}.")
    if abs(value) > 1e100 or not math.isfinite(value):  # their squares must be numbers too
        return Score(None, note, "A score is a number from -1e100 to 1e100.")
    return Score(float(value), note)
