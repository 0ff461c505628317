"""What a trial records in place of an effect, in a graph and in a workflow function alike."""

from branchline.domain.errors import BadInput
from branchline.domain.execution.evaluation import Failure
from branchline.domain.execution.steering import check_answer
from branchline.domain.history.execution_plan import STAND_IN, Trial
from branchline.domain.json_schema import Schema
from branchline.domain.json_values import Json, checked, checked_text

STOOD_IN: dict[str, Json] = {"injected": True, STAND_IN: True}


def checked_trial(trial: Trial, max_depth: int) -> Trial:
    for field, names in (("again", trial.again), ("standIns", trial.stand_ins)):
        if not all(checked_text(name, field) for name in names):
            raise BadInput("Expected the names of tasks or modules.", field=field)
    stand_ins = checked(trial.stand_ins, "standIns", max_depth)
    return Trial(tuple(trial.again), trial.all_again, stand_ins)


def check_stand_in(name: str, value: Json, options: Json, schema: Schema | None) -> None:
    """Of one for a question or a message. Raises Failure."""
    try:
        check_answer(value, options, schema)
    except BadInput as error:
        raise Failure("InvalidStandIn", f"The stand-in for {name}: {error.message}") from None
