"""What takes the place of an effect, an answer or a message that a trial cannot reuse."""

from datetime import datetime

from branchline.domain.execution.evaluation import Failure
from branchline.domain.execution.trials import check_stand_in
from branchline.domain.functions import endings, starts
from branchline.domain.functions.arguments import RecentArguments
from branchline.domain.functions.invocations import Kind
from branchline.domain.functions.run import FunctionRun
from branchline.domain.functions.starts import Pending
from branchline.domain.history.events import Draft
from branchline.domain.history.execution_plan import Trial
from branchline.domain.json_schema import compile_schema

# A function that asks until it likes the answer would otherwise never end.
_MOST_ANSWERS = 100


def instead_of_start(
    pending: Pending, run: FunctionRun, trial: Trial, recent: RecentArguments, now: datetime
) -> Draft | None:
    request, one = pending.request, pending.invocation
    is_unsent = request.kind is Kind.RECEIVE and not run.mail.get(request.name)
    is_told = (request.kind is Kind.ASK or is_unsent) and pending.ordinal <= _MOST_ANSWERS
    if not (request.name in trial.stand_ins and (request.options.effect or is_told)):
        return starts.hold(pending) if request.options.effect else None
    value = trial.stand_ins[request.name]
    try:
        if is_told:
            document = request.input.get("schema")
            schema = None if document is None else compile_schema(document)
            check_stand_in(request.name, value, request.input.get("options"), schema)
    except Failure as why:
        return starts.stand_in(pending, endings.failure(run, one, why, now), recent)
    return starts.stand_in(pending, endings.completion(one, value), recent)
