"""Opening trial branches as a sweep does, but one at a time."""

from branchline.application.access.caller import Caller
from branchline.domain.history.execution_plan import Trial
from tests.support.server import eventually


def try_out(bench, source, again=(), stand_ins=None, **options):
    """`bench` is a Bench or a Rig. `again` is names, or True for all."""
    services, source_id = bench.services, bench.client.branch(source).id
    trial = Trial(() if again is True else tuple(again), again is True, stand_ins or {})
    caller = Caller(stored(bench, source_id).origin.owner_id)
    opened = services.history.transactions.run_once(
        lambda held: services.execution.trials.open(caller, source_id, trial, held, **options)
    )
    return bench.client.branch(opened.id)


def stored(bench, branch_id):
    return bench.services.history.repository.known_branches([branch_id])[0]


def until_held(bench, branch):
    trials = bench.services.execution.trials
    return eventually(lambda: trials.standstill(stored(bench, branch.id)), 30, 0.005).hold.name


def standing(bench):
    """Each workflow's current branch, and how far each branch has come."""
    client, found = bench.client, {}
    for run in client.workflows():
        found[run.id] = client.branch(run).id
        found |= {one.id: (one.head_sequence, one.status) for one in client.branches(run)}
    return found
