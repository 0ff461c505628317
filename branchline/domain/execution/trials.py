"""What a trial records in place of an effect, in a graph and in a workflow function alike."""

from branchline.domain.errors import BadInput
from branchline.domain.history.execution_plan import STAND_IN, Trial
from branchline.domain.json_values import Json, checked, checked_text

STOOD_IN: dict[str, Json] = {"injected": True, STAND_IN: True}


def checked_trial(trial: Trial, max_depth: int) -> Trial:
    for field, names in (("again", trial.again), ("standIns", trial.stand_ins)):
        if not all(checked_text(name, field) for name in names):
            raise BadInput("Expected the names of tasks or modules.", field=field)
    stand_ins = checked(trial.stand_ins, "standIns", max_depth)
    return Trial(tuple(trial.again), trial.all_again, stand_ins)


def is_hold(question: Json) -> bool:
    """Whether a question's data asks for the result of an effect that a trial has held."""
    confirms = question.get("confirms") if question else None
    return isinstance(confirms, dict) and bool(confirms.get("held"))
