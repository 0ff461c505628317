"""An effect is never made again unasked: when a person must be asked, and the question."""

from branchline.domain.execution.evaluation import Failure
from branchline.domain.execution.nodes import Node
from branchline.domain.execution.reuse import calls_of_effect, in_place, is_effect
from branchline.domain.execution.run import Run
from branchline.domain.execution.sources import Earlier
from branchline.domain.history.events import Event
from branchline.domain.json_values import Json, encode

KEEP = "keep"
_LONGEST_SHOWN = 600


def repeated_by(run: Run, node: Node, input_hash: str) -> Earlier | str | None:
    """A call of the same effect that was made, and that this one may be doing over.

    Or else the id of a deleted source, since nobody can tell any more what that one did.
    """
    if run.rerun is None or run.is_target(node) or run.has_tried(node) or not is_effect(run, node):
        return None
    handler = node.module.callee

    def is_matched(one: Earlier) -> bool:
        return (handler, one.input_hash) in run.effects or one.last.id in run.taken

    if same := next((one for one in calls_of_effect(run, node, input_hash) if one.was_made), None):
        return same
    later = [one for source in run.sources.since() for one in source.by_handler.get(handler, ())]
    later.sort(key=lambda one: one.input_hash != input_hash)
    for one in (*later, *in_place(run, node)):
        if one.was_made and one.module.callee == handler and not is_matched(one):
            return one
    return run.sources.unmatched(handler, is_matched) or run.sources.deleted()


def question_about(node: Node, value: Json, earlier: Earlier | str) -> dict[str, Json]:
    if isinstance(earlier, str):
        return question_after_deletion(node.module.callee, value, earlier)
    made: Event = earlier.start or earlier.last
    shown = {"input": earlier.get("input"), "branchId": made.branch_id, "sequence": made.sequence}
    if earlier.is_completed:
        shown |= {"output": earlier.last.data.get("output"), "eventId": earlier.last.id}
    return question(node.module.callee, value, shown)


def question(name: str, arguments: Json, earlier: dict[str, Json]) -> dict[str, Json]:
    """`earlier` has the other call's `input` and place, and its `output` if it completed."""
    has_output = "output" in earlier
    before = "other arguments" if earlier["input"] is None else _shown(earlier["input"])
    outcome = "" if has_output else ", which did not complete but may have had its effect"
    prompt = (
        f"The effect {name} is about to be called with {_shown(arguments)}. "
        f"It was called before with {before}{outcome}. Make the new call? "
        "Answer true to make it, or false to fail it"
        + (f', or "{KEEP}" to go on with the earlier result.' if has_output else ".")
    )
    return {
        "prompt": prompt,
        "options": [True, False, KEEP] if has_output else [True, False],
        "input": arguments,
        "confirms": earlier,
    }


def question_after_deletion(name: str, arguments: Json, branch_id: str) -> dict[str, Json]:
    prompt = (
        f"The effect {name} is about to be called with {_shown(arguments)}. "
        f"It may have been called before, on branch {branch_id}, which has been deleted. "
        "Make the new call? Answer true to make it, or false to fail it."
    )
    confirms = {"input": {}, "branchId": branch_id, "sequence": 0, "deleted": True}
    return {"prompt": prompt, "options": [True, False], "input": arguments, "confirms": confirms}


def question_of_trial(name: str, arguments: Json) -> dict[str, Json]:
    """No answer makes the call. Each is a result to go on with."""
    prompt = (
        f"The effect {name} would be called with {_shown(arguments)}, but this branch is a trial, "
        "which makes no effect. Answer with a result to go on with."
    )
    return {"prompt": prompt, "input": arguments, "confirms": {"input": {}, "held": True}}


def is_hold(question: Json) -> bool:
    """Whether a question's data asks for the result of an effect that a trial has held."""
    confirms = question.get("confirms") if question else None
    return isinstance(confirms, dict) and bool(confirms.get("held"))


def refused_in_trial(name: str) -> Failure:
    return Failure(
        "EffectHeld",
        f"{name} is an effect, and this branch is a trial, which makes none. It could not be held "
        "in time: another task called it, or the process that started it did not have it as an "
        "effect. Mark the task or the module that calls it as an effect.",
    )


def declined(name: str) -> Failure:
    return Failure("Declined", f"The person asked chose not to call {name}.")


def _shown(arguments: Json) -> str:
    text = encode(arguments).decode()
    return text if len(text) <= _LONGEST_SHOWN else f"{text[:_LONGEST_SHOWN]}…"
