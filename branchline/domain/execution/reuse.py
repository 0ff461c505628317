"""Whether a module on a new branch takes an earlier result, and if not, why."""

from collections.abc import Iterator
from itertools import islice

from branchline.domain.definitions.graph import Kind
from branchline.domain.execution.handlers import UNKNOWN, call_data
from branchline.domain.execution.module_endings import fingerprint
from branchline.domain.execution.nodes import Node
from branchline.domain.execution.reports import RerunCause
from branchline.domain.execution.run import Run
from branchline.domain.execution.sources import Earlier, SourceRun
from branchline.domain.history.execution_plan import Rerun
from branchline.domain.json_values import Json


def reusable(run: Run, node: Node, input_hash: str | None) -> Earlier | None:
    """The result that stands for a call or a wait with this input."""
    if run.rerun is None or run.is_target(node) or run.has_tried(node):
        return None
    if is_effect(run, node):
        for one in calls_of_effect(run, node, input_hash):
            if one.is_completed and _fits(node, one):
                return one
    if is_forced(run, node) or is_repeated(run, node):
        return None
    alike = _same_work(run, node, input_hash)
    return next((one for one in alike if _matches(run, node, one, input_hash)), None)


def reusable_in_place(run: Run, node: Node, input_hash: str | None) -> Earlier | None:
    """The same for what needs no call, and so has nothing to gain from another arm or round."""
    if run.rerun is None or is_forced(run, node):
        return None
    there = (one for one in in_place(run, node) if one.last.id not in run.taken)
    return next((one for one in there if _matches(run, node, one, input_hash)), None)


def why_it_runs(run: Run, node: Node, input_hash: str | None) -> dict[str, Json]:
    """For the event that starts it."""
    if run.rerun is None or run.has_tried(node):
        return {}
    if run.is_target(node):
        return {"cause": RerunCause.TARGET.value}
    if run.rerun is Rerun.ALL:
        return {"cause": RerunCause.ALL.value}
    if is_repeated(run, node):
        return {"cause": RerunCause.AGAIN.value}
    other = _counterpart(run, node, input_hash)
    if other is None:
        return {"cause": RerunCause.NO_RESULT.value}
    cause = difference(run, node, other, input_hash) or RerunCause.DESCENDANT
    # Another arm may yet take that result, and then this one is new after all.
    is_moved = other.has_result and not node.module.body and other.input_hash != input_hash
    return {"cause": cause.value} | ({"insteadOf": other.last.id} if is_moved else {})


def _counterpart(run: Run, node: Node, input_hash: str | None) -> Earlier | None:
    """The earlier run of the module that this one takes the place of."""
    alike = () if node.module.body else _same_work(run, node, input_hash)
    others = [*alike, *in_place(run, node)]
    return next((one for one in others if one.has_result), others[0] if others else None)


def difference(run: Run, node: Node, earlier: Earlier, input_hash: str | None) -> RerunCause | None:
    module, data = node.module, earlier.last.data
    if not (earlier.has_result and data.get("fingerprint")):
        is_edited = _has_other_code(run, node, earlier)
        return RerunCause.CODE_CHANGED if is_edited else RerunCause.NO_RESULT
    has_failed = data.get("error") is not None
    is_alike = fingerprint(node, earlier.input_hash, failed=has_failed) == data["fingerprint"]
    if not is_alike and run.rerun is Rerun.CHANGED and not has_failed:
        # Its writes are worked out again, so only the keys that say what work it does count.
        is_alike = module.work == earlier.module.work and _fits(node, earlier)
    if not is_alike:
        return RerunCause.DEFINITION_CHANGED
    if _has_other_code(run, node, earlier):
        return RerunCause.CODE_CHANGED
    if earlier.input_hash != str(input_hash):
        return RerunCause.INPUT_CHANGED
    if has_failed and "code" in data and run.handlers.is_known(module):
        # With more attempts or more time, a task that failed may succeed.
        options = call_data(None, run.handlers.options(module)).get("call")
        return None if options == data.get("call") else RerunCause.DEFINITION_CHANGED
    return None


def is_forced(run: Run, node: Node) -> bool:
    """Whether it runs whatever the source has, unless it is an effect."""
    if run.rerun is Rerun.CHANGED:
        return run.is_target(node) or any(map(run.is_target, node.containers()))
    return run.rerun is not Rerun.AFFECTED or run.is_affected(node)


def is_repeated(run: Run, node: Node) -> bool:
    """Whether a trial makes it again. A child always opens, as a call inside it may be named."""
    trial, kind = run.trial, node.module.kind
    if trial is None or kind not in (Kind.RUN, Kind.CHILD):
        return False
    if kind is Kind.CHILD:
        return trial.repeats_any
    return trial.repeats(*names_of(node)) and not is_effect(run, node)


def names_of(node: Node) -> list[str | None]:
    """Those by which `again` may mean it."""
    module = node.module
    around = (one.module.name for one in node.containers())
    return [module.name, module.callee, module.workflow, *around]


def is_effect(run: Run, node: Node) -> bool:
    module = node.module
    if module.kind is not Kind.RUN:
        return False
    if module.effect:
        return True
    if run.handlers.is_known(module):
        options = run.handlers.options(module)
        return options is not None and options.effect
    return run.sources.was_an_effect(module.callee)


def calls_of_effect(run: Run, node: Node, input_hash: str | None) -> Iterator[Earlier]:
    """With these arguments, by any module, however many branches ago. None is reused yet."""
    handler = node.module.callee
    for source in run.sources.all():
        one = source.by_address.get(node.address)
        if one and one.module.callee == handler and _is_free(run, one, input_hash):
            yield one
        yield from run.sources.with_input(source, handler, input_hash, run.taken, True)


def in_place(run: Run, node: Node) -> Iterator[Earlier]:
    return filter(None, (source.by_address.get(node.address) for source in in_reach(run)))


def in_reach(run: Run) -> Iterator[SourceRun]:
    """Under AFFECTED an older result may rest on files that the source has since written over."""
    sources = run.sources.recent()
    return sources if run.rerun is Rerun.CHANGED else islice(sources, 1)


def with_same_input(
    run: Run, source: SourceRun, node: Node, input_hash: str | None, *, anywhere: bool
) -> Iterator[Earlier]:
    """Its runs that are not reused yet: in its own place, or `anywhere` in any arm and round."""
    if (one := source.by_address.get(node.address)) and _is_free(run, one, input_hash):
        yield one
    if anywhere:
        yield from run.sources.with_input(source, node.module.name, input_hash, run.taken, False)


def _same_work(run: Run, node: Node, input_hash: str | None) -> Iterator[Earlier]:
    for source in in_reach(run):
        anywhere = run.rerun is Rerun.CHANGED
        yield from with_same_input(run, source, node, input_hash, anywhere=anywhere)


def _is_free(run: Run, earlier: Earlier, input_hash: str | None) -> bool:
    return earlier.input_hash == input_hash and earlier.last.id not in run.taken


def _matches(run: Run, node: Node, earlier: Earlier, input_hash: str | None) -> bool:
    return difference(run, node, earlier, input_hash) is None


def _has_other_code(run: Run, node: Node, earlier: Earlier) -> bool:
    """A result from before there were fingerprints has none, and is taken to be good."""
    if (before := earlier.last.data.get("code")) is None:
        return False
    now = run.handlers.code(node.module)
    if now is not None and (now != before or now == UNKNOWN):
        return True
    return now is not None and node.module.kind is Kind.CHILD and run.sources.has_changed(earlier)


def _fits(node: Node, earlier: Earlier) -> bool:
    schema = node.module.output_schema
    if schema is None or node.module.body or not earlier.is_completed:
        return True
    return not schema.problem(earlier.last.data.get("output"))
