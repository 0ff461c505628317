"""Whether a call on a new branch takes an earlier result, and if not, why."""

from collections.abc import Container

from branchline.domain.execution.reports import RerunCause
from branchline.domain.functions.invocations import Identity, Kind
from branchline.domain.functions.run import FunctionRun
from branchline.domain.functions.sources import Earlier, Sources, is_other_case
from branchline.domain.functions.starts import Pending
from branchline.domain.history.execution_plan import Address, Plan, Rerun, Trial


def verdict(
    pending: Pending, run: FunctionRun, plan: Plan, sources: Sources, requested: Container[Identity]
) -> tuple[RerunCause | None, Earlier | None]:
    """The call to reuse; or the cause of running, and the call that it then takes the place of."""
    request, source = pending.request, sources.nearest
    if source is None:
        return None, None
    is_child = request.kind is Kind.CHILD  # it may have made effects
    earlier = sources.find(pending.identity, everywhere=request.options.effect or is_child)
    target = source.invocations.get(plan.target) if plan.target else None
    if target and _is_target(pending, target.address, target.identity, earlier, requested):
        return RerunCause.TARGET, Earlier(source, target, 0)
    is_done = earlier is not None and earlier.has_output
    if request.options.effect and is_done:
        return None, earlier
    other = earlier or _counterpart(pending, sources, requested)
    if plan.rerun is Rerun.ALL:
        return RerunCause.ALL, other
    if plan.trial and _is_repeated(pending, plan.trial):
        return RerunCause.AGAIN, other
    if other is None:
        return RerunCause.NO_RESULT, None
    if other.invocation.code != request.code:
        return RerunCause.CODE_CHANGED, other
    is_told = request.kind in (Kind.ASK, Kind.RECEIVE)
    if earlier is None or (is_told and is_other_case(run, earlier.run)):
        return RerunCause.INPUT_CHANGED, other
    if pending.invocation.is_retried or not (is_done or _would_fail_alike(pending, earlier)):
        return RerunCause.NO_RESULT, earlier
    if is_child and sources.has_changed(earlier.invocation):
        return RerunCause.CODE_CHANGED, earlier
    if plan.rerun is Rerun.AFFECTED and pending.follows_fresh:
        return RerunCause.DESCENDANT, earlier
    return None, earlier


def _is_repeated(pending: Pending, trial: Trial) -> bool:
    """A child always opens, as a call inside it may be named."""
    request = pending.request
    if request.kind is Kind.CHILD:
        return trial.repeats_any
    return request.kind is Kind.TASK and not request.options.effect and trial.repeats(request.name)


def _is_target(
    pending: Pending,
    address: Address,
    identity: Identity | None,
    earlier: Earlier | None,
    requested: Container[Identity],
) -> bool:
    if identity == pending.identity:
        return True
    # An edit may have changed its arguments, and then it is a new call in the same place.
    place = Address(pending.request.name, (), (pending.ordinal,))
    return earlier is None and place == address and identity not in requested


def _counterpart(
    pending: Pending, sources: Sources, requested: Container[Identity]
) -> Earlier | None:
    source, place = sources.nearest, Address(pending.request.name, (), (pending.ordinal,))
    other = source.invocations.get(place) if source else None
    if source is None or other is None or other.kind is not pending.request.kind:
        return None
    return None if other.identity in requested else Earlier(source, other, 0)


def _would_fail_alike(pending: Pending, earlier: Earlier) -> bool:
    if not earlier.has_result:
        return False
    before, now = earlier.invocation.start.get("call", {}), pending.request.options
    return (before.get("attempts", 1), before.get("timeout")) == (now.attempts, now.timeout)
