import asyncio

import pytest
from pydantic import BaseModel

import branchline
from branchline import BadInput, NotFound, RuleViolation, completed, edited
from branchline.application.execution import function_sessions
from branchline.bootstrap import Engine, Services
from tests.support.history import client_of
from tests.support.server import eventually


def pipeline(bench, items=("a", "b"), suffix="!", upper=False):
    """Calling this again with other values is an edit."""
    made = bench.made

    @bench.task
    def fetch(item: str) -> str:
        made.append(f"fetch {item}")
        return item.upper() if upper else item

    @bench.task
    def write(parts: list[str]) -> str:
        made.append("write")
        return "".join(parts) + suffix

    @bench.workflow
    def flow(extra: str = "", asks: bool = False) -> str:
        parts = [fetch(item) for item in (*items, *extra)]
        if asks:
            branchline.ask("Go on?")
        return write(parts)

    return flow


def test_a_rerun_pays_for_what_an_edit_reaches_and_says_why(any_bench):
    bench, client = any_bench, any_bench.client
    run = bench.done(pipeline(bench))
    assert (bench.result(client.rerun(run)), bench.taken()) == ("ab!", [])
    pipeline(bench, suffix="?")
    assert (bench.result(client.rerun(run)), bench.taken()) == ("ab?", ["write"])
    assert bench.fates(run, "fetch") + bench.fates(run, "write") == [
        "REUSED",
        "REUSED",
        "CODE_CHANGED",
    ]
    pipeline(bench, ("new", "a", "b"), "?")
    assert (bench.result(client.rerun(run)), bench.taken()) == ("newab?", ["fetch new", "write"])
    assert bench.fates(run, "fetch") == ["NO_RESULT", "REUSED", "REUSED"]
    assert bench.fates(run, "write") == ["INPUT_CHANGED"]


def test_a_call_that_gives_the_same_output_costs_its_dependents_nothing(bench):
    run = bench.done(pipeline(bench, ("A",)))
    pipeline(bench, ("A",), upper=True)
    assert (bench.result(bench.client.rerun(run)), bench.taken()) == ("A!", ["fetch A"])
    affected = bench.client.jump(run, "fetch", rerun="AFFECTED")
    assert (bench.result(affected), bench.taken()) == ("A!", ["fetch A", "write"])
    everything = bench.client.fork(run, at_sequence=0)
    assert (bench.result(everything), bench.taken()) == ("A!", ["fetch A", "write"])


def test_resuming_keeps_every_result_and_orphans_what_is_no_longer_called(any_bench):
    bench = any_bench
    run = bench.start(pipeline(bench), asks=True)
    question = bench.question(run)
    # Or the engine might meet the edit first, withdraw the question, and ask it again.
    bench.client.pause(run)
    pipeline(bench, ("new", "b"), upper=True)
    bench.made.clear()
    bench.client.respond(run, question, True)
    bench.client.resume(run)
    assert (bench.result(run), bench.made) == ("NEWb!", ["fetch new", "write"])
    statuses = [one.status for one in bench.instances(run, "fetch")]
    assert statuses == ["ORPHANED", "COMPLETED", "COMPLETED"]


def test_a_jump_goes_to_the_nth_call_and_a_result_can_stand_in_for_it(any_bench):
    bench, client = any_bench, any_bench.client
    run = bench.done(pipeline(bench, "abc"))
    assert (bench.result(client.jump(run, "fetch", rounds=[2])), bench.taken()) == (
        "abc!",
        ["fetch b"],
    )
    assert bench.fates(run, "fetch") == ["KEPT", "TARGET", "REUSED"]
    client.jump(run, "fetch", rounds=[2], inject=[completed("fetch", "X")])
    assert (bench.result(run), bench.taken()) == ("aXc!", ["write"])
    assert bench.fates(run, "fetch") == ["KEPT", "INJECTED", "REUSED"]
    assert (bench.result(client.rerun(run)), bench.taken()) == ("aXc!", [])
    with pytest.raises(NotFound):
        client.jump(run, "fetch", rounds=[4])


def test_an_injected_result_follows_its_call_when_the_code_moves_it(bench):
    run = bench.done(pipeline(bench))
    pipeline(bench, ("a", "new", "b"))
    bench.client.jump(run, "fetch", rounds=[2], inject=[completed("fetch", "X")])
    assert bench.result(run) == "anewX!"


def test_a_fork_or_a_rerun_takes_another_input_or_another_output(bench):
    client, run = bench.client, bench.done(pipeline(bench))
    first = client.branch(run)
    assert (bench.result(client.rerun(run, input={"extra": "c"})), bench.taken()) == (
        "abc!",
        ["fetch c", "write"],
    )
    assert (bench.result(client.rerun(run)), bench.taken()) == ("abc!", [])
    assert bench.result(client.fork(first, at_sequence=2, input={"extra": "z"})) == "abz!"
    assert bench.result(client.rerun(first, inject=[completed("fetch", "X")])) == "Xb!"
    assert bench.result(client.fork(first, inject=[completed("fetch", "Y")])) == "aY!"
    before = len(list(client.branches(run)))
    for wrong in (
        {"input": {"extra": []}},
        {"inject": [completed("fetch", [1])]},
        {"inject": [edited(set={"a": 1})]},
    ):
        with pytest.raises(BadInput):
            client.rerun(first, **wrong)
    with pytest.raises(NotFound):
        client.rerun(first, inject=[completed("nobody", 1)])
    with pytest.raises(RuleViolation, match="recorded"):
        client.rerun(client.start())
    assert len(list(client.branches(run))) == before


def test_a_model_can_be_injected(bench):
    class Status(BaseModel):
        output: str

    @bench.task
    def look_up() -> Status:
        return Status(output="lost")

    run = bench.done(bench.workflow(name="flow")(lambda: look_up().output))
    bench.client.jump(run, "look_up", inject=[completed("look_up", Status(output="delivered"))])
    assert bench.result(run) == "delivered"


def test_a_preview_says_what_would_run_and_calls_nothing(bench):
    run = bench.done(pipeline(bench, "abc"))

    def said(forecasts):
        return [f"{one.name} {one.rounds[0]} {one.cause or one.fate}" for one in forecasts]

    assert said(bench.client.preview_jump(run, "fetch", rounds=[2])) == [
        "fetch 1 KEPT",
        "fetch 2 TARGET",
        "fetch 3 UNDECIDED",
        "write 1 UNDECIDED",
    ]
    pipeline(bench, "abc", "?")
    assert said(bench.client.preview_rerun(run))[2:] == ["fetch 3 REUSED", "write 1 CODE_CHANGED"]
    assert (bench.made, len(list(bench.client.branches(run)))) == ([], 1)


def test_a_rerun_that_stopped_short_loses_no_result_for_the_next(bench):
    run = bench.done(pipeline(bench))
    bench.client.rerun(run, paused=True)
    assert (bench.result(bench.client.rerun(run)), bench.made) == ("ab!", [])


def racing(bench, winner="quick"):
    @bench.task
    async def quick():
        bench.made.append("quick")
        await asyncio.sleep(0.01)
        return winner

    @bench.task
    async def slow():
        await asyncio.sleep(0.15)
        bench.made.append("slow")
        return "slow"

    @bench.workflow
    async def flow(cancels: bool):
        tasks = [asyncio.create_task(slow()), asyncio.create_task(quick())]
        done, rest = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        if cancels:
            rest.pop().cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        return [[one.result() for one in done], await branchline.ask_async("Go on?")]

    return flow


@pytest.mark.parametrize("cancels", [False, True])
def test_a_race_ends_as_it_did_on_a_replay_on_a_rerun_and_after_an_edit(bench, cancels):
    run = bench.start(racing(bench), cancels=cancels)
    bench.question(run)
    bench.restart()
    bench.answer(run, 1)
    assert bench.result(run) == bench.result(bench.client.rerun(run)) == [["quick"], 1]
    assert bench.taken() == (["quick"] if cancels else ["quick", "slow"])
    assert not list(bench.client.calls(run))
    racing(bench, "edited")
    assert (bench.result(bench.client.rerun(run)), bench.made) == ([["edited"], 1], ["quick"])


def test_gathered_arms_keep_their_own_results_whatever_the_cut(bench):
    @bench.task
    async def step(arm: str, n: int) -> str:
        await asyncio.sleep(0.01 * ((n + (arm == "a")) % 2))
        return f"{arm}{n}"

    @bench.workflow
    async def flow():
        async def arm(name):
            return [await step(name, n) for n in range(2)]

        return await asyncio.gather(arm("a"), arm("b"))

    branch = bench.client.branch(bench.done(flow))
    for cut in range(branch.head_sequence + 1):
        for rerun in ("ALL", "CHANGED"):
            fork = bench.client.fork(branch, at_sequence=cut, rerun=rerun)
            assert bench.result(fork) == [["a0", "a1"], ["b0", "b1"]]


def test_a_failure_is_reused_only_if_the_function_went_on_from_it(bench):
    @bench.task
    def fails(name):
        bench.made.append(name)
        raise ValueError(name)

    @bench.workflow
    def flow():
        with pytest.raises(ValueError, match="handled"):
            fails("handled")
        try:
            fails("fatal")
        except ValueError as error:
            raise RuntimeError("wrapped") from error

    assert bench.ended(bench.client.rerun(bench.done(flow))).error["type"] == "RuntimeError"
    assert bench.made == ["fatal"]


def paying(bench, amounts=(100,), note="", asks=False):
    @bench.task(effect=True)
    def refund(amount: int) -> str:
        bench.made.append(amount)
        return f"receipt {amount}{note}"

    @bench.workflow
    def flow():
        receipts = [refund(amount) for amount in amounts]
        if asks:
            branchline.receive("go")
        return receipts

    return flow


def test_an_effect_with_the_same_arguments_is_made_again_only_by_a_jump_to_it(any_bench):
    bench, client = any_bench, any_bench.client
    run = bench.done(paying(bench, (100, 200)))
    paying(bench, (100, 200), note=" edited")
    for branch in (client.rerun(run), client.fork(run, at_sequence=0, rerun="ALL")):
        assert (bench.result(branch), bench.made) == (["receipt 100", "receipt 200"], [])
    client.jump(run, "refund", rerun="ALL")
    assert (bench.result(run), bench.made) == (["receipt 100 edited", "receipt 200"], [100])


@pytest.mark.parametrize(
    ("answer", "made", "result"),
    [(True, [120], ["receipt 120"]), ("keep", [], ["receipt 100"]), (False, [], None)],
)
@pytest.mark.parametrize("how", ["rerun", "all", "resume"])
def test_an_effect_with_other_arguments_asks_first_and_shows_both(bench, how, answer, made, result):
    run = bench.start(paying(bench, asks=True))
    bench.until_running(run, "go")
    paying(bench, (120,))
    bench.made.clear()
    if how == "resume":
        bench.client.send(run, "go")
    elif how == "all":
        bench.client.fork(run, at_sequence=0, make_current=True)
    else:
        bench.client.rerun(run)
    question = bench.question(run)
    assert (question.data["input"], question.data["confirms"]["input"]) == (
        {"amount": 120},
        {"amount": 100},
    )
    assert ("120" in question.data["prompt"], "100" in question.data["prompt"], bench.made) == (
        True,
        True,
        [],
    )
    bench.restart()
    bench.client.respond(run, question, answer)
    assert (bench.ended(run).result, bench.made) == (result, made)


def test_an_effect_is_remembered_through_a_branch_that_did_not_make_it(bench):
    run = bench.done(paying(bench))
    paying(bench, ())
    bench.result(bench.client.rerun(run))
    paying(bench, (100, 50))
    assert (bench.result(bench.client.rerun(run)), bench.made) == (
        ["receipt 100", "receipt 50"],
        [50],
    )


def test_an_effect_that_was_under_way_on_the_source_asks_first(bench):
    @bench.task(effect=True)
    async def send():
        bench.made.append("sent")
        await asyncio.sleep(60)

    @bench.workflow
    async def flow():
        await send()

    run = bench.start(flow)
    eventually(lambda: bench.made)
    for branch in (bench.client.fork(run), bench.client.rerun(run)):
        assert "may have had its effect" in bench.question(branch).data["prompt"]
    assert bench.made == ["sent"]


def test_an_effect_inside_a_child_is_guarded_too(bench):
    @bench.task(effect=True)
    def refund(amount: int):
        bench.made.append(amount)

    child = bench.workflow(name="child")(lambda amount: refund(amount))
    run = bench.done(bench.workflow(name="parent")(lambda amount: child(amount)), amount=100)
    bench.result(bench.client.fork(run, at_sequence=0))
    again = bench.client.rerun(run, input={"amount": 120})
    [forked] = eventually(lambda: bench.instances(again, "child"))
    assert (bench.question(forked.child_workflow_id).module_name, bench.made) == ("refund", [])


def test_an_open_question_is_inherited_answered_by_injection_or_withdrawn(bench):
    def declare(prompt):
        return bench.workflow(name="flow")(lambda: branchline.ask(prompt, int))

    run = bench.start(declare("How many?"))
    question = bench.question(run)
    bench.client.respond(fork := bench.client.fork(run), question, 1)
    response = branchline.NewEvent("INTERACTION_RESPONSE", "ask", {"value": 2})
    assert (bench.result(fork), bench.result(bench.client.fork(run, inject=[response]))) == (1, 2)
    declare("How much?")
    fork = bench.client.fork(run)
    eventually(lambda: bench.question(fork).data["prompt"] == "How much?")
    assert len(bench.client.position(fork).pending_interactions) == 1


def test_a_result_that_was_injected_for_one_input_is_not_given_for_another(bench):
    run = bench.done(pipeline(bench, ()), extra="a")
    assert bench.result(bench.client.jump(run, "fetch", inject=[completed("fetch", "X")])) == "X!"
    assert bench.result(bench.client.fork(run, input={"extra": "b"})) == "b!"


def test_a_rerun_that_is_too_large_for_the_cache_gets_to_its_end(monkeypatch):
    monkeypatch.setattr(function_sessions, "_RESULTS_A_TICK", 10)
    app = branchline.App()

    @app.task
    async def double(number: int) -> int:
        return number * 2

    @app.workflow
    async def total() -> int:
        return sum([await double(number) for number in range(40)])

    with Services("memory://", cache_bytes=0, engine=Engine(app)) as services:
        client = client_of(services)
        run = client.start(definition=total)
        client.wait(run, timeout=20)
        assert client.operation(client.wait(client.rerun(run), timeout=20)).result == 1560
