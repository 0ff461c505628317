import asyncio
import sys
import threading
from contextlib import asynccontextmanager, closing
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

import pytest
from openai import AsyncOpenAI
from pydantic import BaseModel, SecretStr, TypeAdapter
from pydantic_ai import (
    Agent,
    CallDeferred,
    DeferredToolRequests,
    FunctionToolset,
    ModelHTTPError,
    ModelMessage,
    ModelResponse,
    ModelRetry,
    RunContext,
    TextPart,
    ToolCallPart,
    ToolDefinition,
    ToolReturn,
    UserError,
)
from pydantic_ai.capabilities import Capability, Instrumentation, SetToolMetadata
from pydantic_ai.durable_exec import BaseDurabilityCapability
from pydantic_ai.exceptions import FallbackExceptionGroup, ModelRateLimitError, RunTimedOut
from pydantic_ai.models.anthropic import AnthropicModel
from pydantic_ai.models.fallback import FallbackModel
from pydantic_ai.models.function import FunctionModel
from pydantic_ai.models.instrumented import InstrumentationSettings
from pydantic_ai.models.openai import OpenAIChatModel, OpenAIResponsesModel
from pydantic_ai.models.test import TestModel as Fixed
from pydantic_ai.providers.anthropic import AnthropicProvider
from pydantic_ai.providers.openai import OpenAIProvider
from pydantic_ai.toolsets import AbstractToolset, ToolsetTool

import branchline
from branchline import CallText, completed
from branchline.integrations.http import AsyncHttpClient
from branchline.integrations.pydantic_ai import BranchlineDurability
from branchline.integrations.pydantic_ai.contexts import EVERYTHING, fields_read
from branchline.integrations.pydantic_ai.states import state_of
from tests.support.functions import Bench
from tests.support.models import CHAT, MESSAGES, REPLIES, RESPONSES, openai_reply, provider
from tests.support.remote import Reply
from tests.support.server import eventually
from tests.support.trials import try_out
from tests.support.worker import Worker

KEY = "sk-a-key-that-is-never-stored"
EFFECT = {"branchline": {"effect": True}}


@pytest.fixture
def bench():
    with closing(Bench("memory://")) as bench:
        yield bench


def scripted(made, *steps):
    """A model that makes each step's calls, with new ids as a real one would, and then sums up."""

    async def respond(messages, info):
        made.append("model")
        step = sum(isinstance(one, ModelResponse) for one in messages)
        if step < len(steps):
            return ModelResponse([ToolCallPart(name, args) for name, args in steps[step]])
        parts = (part for one in messages[1:] if one.kind == "request" for part in one.parts)
        return ModelResponse([TextPart("; ".join(str(part.content) for part in parts))])

    return FunctionModel(respond)


def durable(model, *more, **options):
    return Agent(model, name="a", capabilities=[*more, BranchlineDurability()], **options)


def running(bench, agent, **options):
    @bench.workflow
    async def flow(prompt: str = "Go"):
        return (await agent.run(prompt, **options)).output

    return flow


@pytest.fixture
def service():
    """It calls `add` if it may and has not yet, and otherwise repeats what it was last told."""

    def write(body):
        last = body["messages"][-1]
        if body.get("tools") and last["role"] == "user":
            return None, [("call_1", "add", '{"a": 1, "b": 2}')]
        return f"You said {last['content']}"

    with provider(write) as remote:
        # A connection that stayed open would outlive the engine's loop.
        remote.routes[CHAT] = closing_after(remote.routes[CHAT])
        yield remote


def closing_after(route):
    def answer(seen):
        reply = route(seen)
        reply.headers = reply.headers | {"Connection": "close"}
        return reply

    return answer


def real(service, key=KEY, name="m", **options):
    made = OpenAIProvider(base_url=f"{service.url}/v1", api_key=key, **options)
    made.client.max_retries = 0
    return OpenAIChatModel(name, provider=made)


async def add(a: int, b: int) -> int:
    return a + b


SHOP = """
from pydantic_ai import Agent, RunContext
from branchline.integrations.pydantic_ai import BranchlineDurability

agent = Agent("test", name="shop", instructions="Be brief.", capabilities=[BranchlineDurability()])

def rate():
    return 2

@agent.tool_plain
def price(item: str) -> int:
    MADE.append("price")
    return len(item) * rate()

@agent.tool(retries=1)
async def stock(ctx: RunContext[str], item: str) -> str:
    MADE.append("stock")
    return f"{item} in {ctx.deps}"

@agent.tool_plain(metadata={"branchline": {"effect": True}})
def order(item: str) -> str:
    MADE.append("order")
    return "ordered"
"""


def test_a_rerun_makes_exactly_the_calls_that_an_edit_reaches(bench, tmp_path):
    tea, client = {"item": "tea"}, bench.client

    def load(source, name="one"):
        file = tmp_path / f"shop_{len(list(tmp_path.glob('*.py')))}.py"
        file.write_text(source)
        module = module_from_spec(spec := spec_from_file_location("shop", file))
        module.MADE = bench.made
        spec.loader.exec_module(module)
        model = scripted(bench.made, [("price", tea), ("stock", tea)], [("order", tea)])
        model._model_name = name

        @bench.workflow
        async def flow(town: str = "Oslo") -> str:
            return (await module.agent.run("Tea", deps=town, model=model)).output

        return flow

    def rerun(**options):
        return bench.result(client.rerun(run, **options)), sorted(bench.taken())

    run, thrice = bench.done(load(source := SHOP)), ["model"] * 3
    assert rerun() == ("6; tea in Oslo; ordered", [])
    load(source := source.replace("len(item) * rate()", "rate() * len(item)"))
    assert rerun() == ("6; tea in Oslo; ordered", ["price"])
    assert bench.fates(run, "shop.price") == ["CODE_CHANGED"]
    load(source := source.replace("return 2", "return 3"))
    assert rerun() == ("9; tea in Oslo; ordered", ["model", "model", "price"])
    load(source := source.replace("Be brief.", "Be kind.").replace("retries=1", "retries=2"))
    assert rerun() == ("9; tea in Oslo; ordered", thrice)
    load(source := source.replace('"ordered"', '"sent"'), "two")
    assert rerun() == ("9; tea in Oslo; ordered", thrice)
    assert rerun(input={"town": "Rome"}) == ("9; tea in Rome; ordered", ["model", "model", "stock"])


def test_calls_have_names_messages_and_usage_and_no_key(bench, service):
    settings = {"extra_headers": {"x-gateway-key": "a-gateway-key-1"}}
    agent = durable(real(service), tools=[add], instructions="Add.", model_settings=settings)
    run = bench.done(running(bench, agent))
    first, tool, second = bench.client.calls(run)
    assert [one.module_name for one in (first, tool, second)] == ["a.model", "a.add", "a.model"]
    assert (tool.input["arguments"], tool.output) == ({"a": 1, "b": 2}, 3)
    assert first.output["parts"][0]["tool_name"] == "add"
    messages = bench.client.call_input(run, second.start_sequence)["messages"]
    assert [one["parts"][0].get("content") for one in messages] == ["Go", None, 3]
    assert (second.usage.input_tokens, second.usage.output_tokens) == (11, 4)
    assert KEY not in bench.stored(run)
    assert "a-gateway-key-1" not in bench.stored(run)

    settings = {"extra_headers": {"x-gateway-key": "a-gateway-key-2"}, "timeout": 9}
    rotated = real(service, "sk-another-key-altogether")
    running(bench, durable(rotated, tools=[add], instructions="Add.", model_settings=settings))
    assert (bench.result(bench.client.rerun(run)), len(service.seen)) == ("You said 3", 2)
    running(bench, agent, model_settings={"temperature": 0})
    assert (bench.result(bench.client.rerun(run)), len(service.seen)) == ("You said 3", 4)


def test_run_sync_works_in_a_sync_function_with_a_model_that_is_named(bench, service, monkeypatch):
    monkeypatch.setenv("OPENAI_BASE_URL", f"{service.url}/v1")
    monkeypatch.setenv("OPENAI_API_KEY", KEY)
    agent = durable("openai-chat:m", tools=[add])

    @bench.workflow
    def flow() -> str:
        first = agent.run_sync("Go")
        branchline.ask("Go on?")
        with agent.run_stream_sync("Again", message_history=first.all_messages()) as second:
            return second.get_output()

    run = bench.start(flow)
    bench.question(run)
    bench.restart()
    bench.answer(run, True)
    assert (bench.result(run), len(service.seen)) == ("You said 3", 4)
    assert (bench.result(bench.client.rerun(run)), len(service.seen)) == ("You said 3", 4)


@pytest.mark.parametrize("client", [None, AsyncHttpClient])
def test_streamed_text_reaches_watchers_once_and_replays(bench, service, client):
    agent = durable(real(service, http_client=client and client()))

    @bench.workflow
    async def flow() -> str:
        await branchline.receive_async("go")
        async with agent.run_stream("hello") as stream:
            return "".join([piece async for piece in stream.stream_text(delta=True)])

    run, texts = bench.start(flow), []
    for update in bench.client.watch(run):
        if isinstance(update, CallText):
            texts.append(update.text)
        elif update.sequence == 1:
            bench.client.send(run, "go", None)
    assert "".join(texts) == bench.result(run) == "You said hello"
    assert [call.usage.input_tokens for call in bench.client.calls(run) if call.usage] == [11]
    assert bench.result(bench.client.rerun(run)) == bench.replayed(run) == "You said hello"
    assert len(service.seen) == 1


@pytest.mark.parametrize("api", ["responses", "messages"])
def test_the_other_apis_stream_and_are_reused(bench, api):
    with provider(lambda _: "Hello") as remote:
        remote.routes = {path: closing_after(route) for path, route in remote.routes.items()}
        claude = AnthropicProvider(base_url=remote.url, api_key=KEY)
        openai = OpenAIProvider(base_url=f"{remote.url}/v1", api_key=KEY)
        agent = durable(
            AnthropicModel("m", provider=claude)
            if api == "messages"
            else OpenAIResponsesModel("m", provider=openai),
            Capability(instructions="It has no id.", toolsets=[FunctionToolset([add])]),
        )

        @bench.workflow
        async def flow() -> str:
            async with agent.run_stream("hi") as stream:
                earlier = await stream.get_output()
            return earlier + (await agent.run("hi", message_history=stream.all_messages())).output

        run = bench.done(flow)
        assert (bench.result(bench.client.rerun(run)), len(remote.seen)) == ("HelloHello", 2)


def test_an_event_handler_is_not_called_again_by_a_replay(bench):
    async def handle(ctx, events):
        bench.made.extend([event.event_kind async for event in events])

    durability = BranchlineDurability(event_stream_handler=handle)
    run = bench.start(running(bench, Agent(Fixed(), tools=[add], capabilities=[durability])))
    result = bench.result(run)
    assert {"part_delta", "function_tool_call", "function_tool_result"} <= set(bench.taken())
    assert (bench.replayed(run), bench.taken()) == (result, [])


def test_outside_a_workflow_it_runs_as_usual_and_in_a_task_it_reports_usage(bench, service):
    agent = durable(real(service, http_client=AsyncHttpClient()), tools=[add])
    assert asyncio.run(agent.run("Go")).output == "You said 3"

    @bench.task
    async def whole() -> str:
        return (await agent.run("Go")).output

    @bench.workflow
    async def flow() -> str:
        return await whole()

    [call] = bench.client.calls(bench.done(flow))
    assert (call.output, call.usage.input_tokens) == ("You said 3", 22)


def test_tools_run_at_once_and_a_model_retry_and_rich_results_replay(bench):
    barrier, made = threading.Barrier(2, timeout=20), bench.made
    steps = [("meet", {"n": 1}), ("meet", {"n": 2})], [("picky", {})], [("picky", {})]
    agent = durable(scripted(made, *steps))

    @agent.tool_plain
    def meet(n: int) -> dict:
        barrier.wait()
        return {"$outcome": n}

    @agent.tool
    def picky(ctx: RunContext) -> ToolReturn:
        made.append("picky")
        if not ctx.retry:
            raise ModelRetry("Again")
        return ToolReturn("fine", content="more")

    run = bench.done(running(bench, agent))
    said = "{'$outcome': 1}; {'$outcome': 2}; Again; fine; more"
    assert bench.result(run) == bench.result(bench.client.rerun(run)) == bench.replayed(run) == said
    assert bench.taken() == []


def test_runs_at_once_a_stream_of_events_and_a_deferred_call_all_replay(bench):
    agent = durable(Fixed(), output_type=[str, DeferredToolRequests])

    @agent.tool_plain
    def later() -> None:
        raise CallDeferred({"ticket": 7})

    async def listened():
        async with agent.run_stream_events("Go") as events:
            return [event async for event in events][-1].result

    @bench.workflow
    async def flow() -> list:
        results = await asyncio.gather(agent.run("Go"), agent.run("Go"), listened())
        return [ticket for one in results for ticket in one.output.metadata.values()]

    run = bench.done(flow)
    assert bench.result(run) == bench.result(bench.client.rerun(run)) == [{"ticket": 7}] * 3
    assert bench.fates(run, "a.model") + bench.fates(run, "a.later") == ["REUSED"] * 6


def test_the_errors_of_models_that_fall_back_keep_their_classes(bench):
    async def down(messages, info):
        raise ModelHTTPError(503, "down")

    agent = durable(FallbackModel(FunctionModel(down), FunctionModel(down)))

    @bench.workflow
    async def flow() -> list:
        with pytest.raises(FallbackExceptionGroup) as group:
            await agent.run("Go")
        return [one.status_code for one in group.value.exceptions]

    assert bench.client.run(flow) == [503, 503]


class Verdict(BaseModel):
    score: int


def test_structured_output_comes_back_typed_and_its_schema_counts(bench):
    agent = durable(Fixed(custom_output_args={"score": 7}), output_type=Verdict)

    @bench.workflow
    async def judge() -> Verdict:
        return (await agent.run("Judge")).output

    assert bench.client.run(judge) == Verdict(score=7)

    class Longer(Verdict):
        why: str = ""

    run = bench.done(running(bench, agent))
    running(bench, agent, output_type=Longer)
    assert bench.result(bench.client.rerun(run)) == {"score": 7, "why": ""}
    assert bench.fates(run, "a.model") == ["INPUT_CHANGED"]
    running(bench, durable(Fixed(custom_output_args={"score": 8})), output_type=Longer)
    assert bench.result(bench.client.rerun(run))["score"] == 8


def test_an_approval_survives_a_restart_and_the_effect_is_made_once(bench):
    made = bench.made
    agent = durable(scripted(made, [("refund", {})]), output_type=[str, DeferredToolRequests])

    @agent.tool_plain(requires_approval=True, metadata=EFFECT)
    def refund() -> str:
        made.append("refund")
        return "refunded"

    @bench.workflow
    async def flow() -> str:
        first = await agent.run("Refund")
        [call] = first.output.approvals
        approvals = {call.tool_call_id: await branchline.ask_async(f"{call.tool_name}?", bool)}
        results = first.output.build_results(approvals=approvals)
        history = first.all_messages()
        return (await agent.run(message_history=history, deferred_tool_results=results)).output

    run = bench.start(flow)
    bench.question(run)
    bench.restart()
    bench.answer(run, True)
    assert (bench.result(run), bench.taken()) == ("refunded", ["model", "refund", "model"])
    again = bench.client.fork(run, at_sequence=0)
    bench.answer(again, True)
    assert (bench.result(again), bench.taken()) == ("refunded", ["model", "model"])


@pytest.mark.parametrize("marked_by", ["metadata", "capability", "task"])
def test_an_effect_with_other_arguments_asks_first(bench, marked_by):
    made = bench.made

    def pay(cents: int) -> int:
        made.append("pay")
        return cents

    def flow(cents):
        marks = [SetToolMetadata(tools=["pay"], **EFFECT)] * (marked_by == "capability")
        agent = durable(scripted(made, [("pay", {"cents": cents})]), *marks)
        tool = bench.task(effect=True)(pay) if marked_by == "task" else pay
        agent.tool_plain(metadata=EFFECT if marked_by == "metadata" else None)(tool)
        return running(bench, agent)

    run = bench.done(flow(5))
    flow(6)
    trial = try_out(bench, run, True, {"a.pay": 7})
    assert (bench.result(trial), "pay" in bench.taken()) == ("7", False)
    again = bench.client.rerun(run, input={"prompt": "More"})
    assert bench.question(again).data["confirms"]["input"]["arguments"] == {"cents": 5}
    bench.answer(again, "keep")
    assert (bench.result(again), "pay" in bench.taken()) == ("5", False)


def test_a_tool_has_attempts_and_bad_options_are_named(bench):
    def flow(options):
        agent = durable(scripted([], [("flaky", {})]))

        @agent.tool_plain(metadata={"branchline": options})
        def flaky() -> int:
            return 1 // (branchline.current_call().attempt - 1)

        return bench.start(running(bench, agent))

    assert bench.result(flow({"attempts": 2, "backoff": 0})) == "1"
    assert bench.ended(flow({})).error["moduleName"] == "a.flaky"
    assert "any of effect, attempts" in bench.ended(flow({"efect": True})).error["message"]
    assert "Tool flaky has bad" in bench.ended(flow({"attempts": 0})).error["message"]


@dataclass
class Deps:
    customer: str
    key: SecretStr
    lock: object = field(default_factory=threading.Lock)
    trace: str = field(default="", compare=False)
    cart: list = field(default_factory=list)


def test_deps_are_compared_but_not_stored_and_secrets_and_clients_do_not_count(bench):
    made = bench.made
    agent = durable(scripted([], [("who", {})]))

    @agent.tool
    def who(ctx: RunContext[Deps]) -> int:
        made.append("who")
        return len(ctx.deps.customer)

    run = bench.done(running(bench, agent, deps=Deps("Annabel", SecretStr(KEY))))
    assert "Annabel" not in bench.stored(run)
    running(bench, agent, deps=Deps("Annabel", SecretStr("rotated"), trace="7"))
    assert (bench.result(bench.client.rerun(run)), bench.taken()) == ("7", [])
    running(bench, agent, deps=Deps("Bo", SecretStr(KEY)))
    assert (bench.result(bench.client.rerun(run)), bench.taken()) == ("2", ["who"])


def test_objects_that_refer_to_each_other_are_compared_by_their_public_attributes():
    class Node:
        def __init__(self, name):
            self.name, self._cache = name, None

    def mesh(last):
        nodes = [Node(name) for name in (*range(29), last)]
        for node in nodes:
            node.others = nodes[:]
        return nodes[0]

    warm = mesh("a")
    warm._cache = {"filled": True}
    assert state_of(mesh("a")) == state_of(warm)
    assert state_of(mesh("a"), private=True) != state_of(warm, private=True)
    assert state_of(mesh("a")) != state_of(mesh("b"))


def test_a_toolset_of_the_projects_own_class_is_durable(bench):
    class Own(AbstractToolset):
        id = None

        async def get_tools(self, ctx):
            definition, anything = ToolDefinition(name="own"), TypeAdapter(dict).validator
            options = {"max_retries": 0, "args_validator": anything}
            return {"own": ToolsetTool(toolset=self, tool_def=definition, **options)}

        async def call_tool(self, name, tool_args, ctx, tool):
            bench.made.append(name)
            return "mine"

    agent = durable(scripted([], [("my_own", {})]), toolsets=[Own().prefixed("my")])
    run = bench.done(running(bench, agent))
    assert (bench.result(bench.client.rerun(run)), bench.taken()) == ("mine", [])
    assert bench.fates(run, "a.my_own") == ["REUSED"]


def test_a_tool_that_changes_its_deps_is_run_again_by_a_rerun(bench, caplog):
    made = bench.made
    agent = durable(scripted(made, [("put", {})], [("count", {})]))

    @agent.tool
    def put(ctx: RunContext[Deps]) -> None:
        made.append("put")
        ctx.deps.cart.append("tea")

    @agent.tool
    def count(ctx: RunContext[Deps]) -> int:
        made.append("count")
        return len(ctx.deps.cart)

    @bench.workflow
    async def flow() -> list:
        deps = Deps("Bo", SecretStr(KEY))
        return [(await agent.run("Go", deps=deps)).output, deps.cart]

    run = bench.done(flow)
    assert "Tool put changed its deps" in caplog.text
    assert (bench.result(bench.client.rerun(run)), bench.taken()) == (["None; 1", ["tea"]], ["put"])


def test_a_tool_is_compared_by_the_parts_of_its_context_that_it_reads(bench):
    def only_deps(ctx):
        return [ctx.deps for _ in "ab"], print(usage=ctx.usage)

    assert fields_read(only_deps) == {"deps"}
    assert fields_read(lambda ctx: only_deps(ctx)) == EVERYTHING
    assert fields_read(lambda ctx: ctx.usage.requests) == EVERYTHING
    assert fields_read(lambda *args: args) == EVERYTHING
    agent = durable(scripted([], [("echo", {})]))

    @agent.tool
    def echo(ctx: RunContext) -> str:
        return ctx.prompt

    run = bench.done(running(bench, agent))
    assert bench.result(bench.client.rerun(run, input={"prompt": "Stop"})) == "Stop"


@pytest.mark.parametrize("given_as", ["tool", "toolset", "function"])
def test_a_tool_that_the_function_makes_is_compared_by_what_it_closes_over(bench, given_as):
    model = scripted([], [("total", {})])
    lasting = durable(model)
    lasting.toolset(lambda ctx: ctx.deps)

    @bench.workflow
    async def flow(numbers: list[int]) -> str:
        def total() -> int:
            return sum(numbers)

        if given_as == "tool":
            return (await durable(model, tools=[total]).run("Go")).output
        toolset = FunctionToolset([total])
        options = {"toolsets": [toolset]} if given_as == "toolset" else {"deps": toolset}
        return (await lasting.run("Go", **options)).output

    run = bench.done(flow, numbers=[1, 2])
    assert bench.result(bench.client.rerun(run)) == "3"
    assert bench.fates(run, "a.total") == ["REUSED"]
    assert bench.result(bench.client.rerun(run, input={"numbers": [4, 5]})) == "9"


def test_what_a_tool_has_another_agent_spend_is_counted_on_a_replay_too(bench):
    inner, agent = durable(Fixed()), durable(scripted([], [("consult", {})]))

    @agent.tool
    async def consult(ctx: RunContext) -> str:
        return (await inner.run("Well?", usage=ctx.usage)).output

    @bench.workflow
    async def flow() -> int:
        return (await agent.run("Go")).usage.requests

    run = bench.done(flow)
    assert [call.usage is not None for call in bench.client.calls(run)] == [True] * 3
    assert bench.result(run) == bench.replayed(run) == 3


def test_an_injected_reply_or_result_is_what_the_agent_goes_on_with(bench):
    client = bench.client
    run = bench.done(
        running(bench, durable(scripted([], [("add", {"a": 1, "b": 2})]), tools=[add]))
    )
    first = run.current_branch_id

    def with_(name, value):
        return client.fork(first, at_sequence=0, inject=[completed(name, value)])

    assert bench.result(with_("a.add", {"sum": 9})) == "{'sum': 9}"
    assert bench.result(with_("a.model", "No.")) == "No."
    assert bench.result(with_("a.model", ModelResponse([TextPart("Yes.")]))) == "Yes."
    edited = with_("a.model", {"parts": [{"tool_name": "add", "args": {"a": 4, "b": 4}}]})
    assert bench.result(edited) == "8"
    assert bench.result(again := client.rerun(edited)) == "8"
    assert bench.fates(again, "a.model") == ["REUSED", "REUSED"]
    assert (
        "recorded for a.model cannot be used" in bench.ended(with_("a.model", 5)).error["message"]
    )


def test_a_passing_error_keeps_its_class_and_is_not_reused(bench, service):
    agent = durable(real(service))

    @bench.workflow
    async def flow() -> str:
        try:
            return (await agent.run("hi")).output
        except ModelHTTPError as error:
            return f"{error.status_code} {isinstance(error, ModelRateLimitError)}"

    said = {"error": {"message": f"Slow down, {KEY}"}}
    service.queue(CHAT, Reply(said, 429, {"Connection": "close"}))
    run = bench.done(flow)
    assert KEY not in bench.stored(run)
    assert bench.result(run) == bench.replayed(run) == "429 True"
    assert bench.result(bench.client.rerun(run)) == "You said hi"


def streaming(bench, agent):
    @bench.workflow
    async def flow() -> str:
        async with agent.run_stream("hi") as stream:
            return await stream.get_output()

    return flow


@pytest.mark.parametrize("is_broken", [True, False])
@pytest.mark.parametrize("path", [CHAT, RESPONSES, MESSAGES])
def test_a_cut_stream_is_an_error_and_never_an_answer(bench, path, is_broken):
    with provider(lambda _: "Whole") as remote:
        remote.routes[path] = closing_after(remote.routes[path])
        model = real(remote)
        if path == RESPONSES:
            model = OpenAIResponsesModel("m", provider=OpenAIProvider(openai_client=model.client))
        elif path == MESSAGES:
            claude = AnthropicProvider(base_url=remote.url, api_key=KEY)
            model = AnthropicModel("m", provider=claude)
        half = REPLIES[path]("Who", stream=True, stop=None)
        half.cut, half.headers = is_broken, half.headers | {"Connection": "close"}
        remote.queue(path, half)
        run = bench.done(streaming(bench, durable(model)))
        assert bench.ended(run).error["moduleName"] == "a.model"
        bench.client.retry(run, "a.model")
        assert (bench.result(run), len(remote.seen)) == ("Whole", 2)


def test_a_stream_that_the_function_cancels_is_paid_for_once(bench, service):
    agent = durable(real(service))

    @bench.workflow
    async def flow() -> None:
        async with agent.run_stream("hi") as stream:
            await stream.cancel()

    bench.result(run := bench.client.rerun(bench.done(flow)))
    assert bench.fates(run, "a.model") == ["REUSED"]
    assert bench.fates(run, "a.cancel_response") == ["NO_RESULT"]
    assert len(service.seen) == 1


def test_a_server_may_be_known_to_send_no_finish_reason_and_is_then_asked_again(bench, service):
    profile = {"openai_chat_streaming_requires_finish_reason": False}
    made = OpenAIProvider(openai_client=real(service).client)
    service.queue(CHAT, closing_after(lambda _: openai_reply("Hi", stream=True, stop=None))(None))
    run = bench.done(
        streaming(bench, durable(OpenAIChatModel("m", provider=made, profile=profile)))
    )
    assert bench.result(run) == "Hi"
    assert bench.result(bench.client.rerun(run)) == "You said hi"


@pytest.mark.parametrize("output_type", [str, Verdict])
@pytest.mark.parametrize("way", ["run", "run_stream", "iter"])
def test_a_task_that_is_given_a_runs_messages_is_called_once(bench, way, output_type):
    agent = durable(Fixed(), tools=[add], system_prompt="Add.", output_type=output_type)

    @bench.task(effect=True)
    async def save(messages: list[ModelMessage], text: bytes) -> list[ModelMessage]:
        bench.made.append(messages)
        return messages

    async def turn(history):
        if way == "run":
            result = await agent.run("Go", message_history=history)
            return await save(result.all_messages(), result.new_messages_json())
        async with getattr(agent, way)("Go", message_history=history) as result:
            if way == "iter":
                async for _ in result:
                    continue
            else:
                await result.get_output()
            return await save(result.all_messages(), result.new_messages_json())

    @bench.workflow
    async def flow() -> int:
        first, _ = await asyncio.gather(turn(None), turn(None))
        return len(await turn(first))

    began = datetime.now(UTC)
    count = bench.result(run := bench.start(flow))
    saved = bench.taken()
    assert all(one.timestamp >= began for one in saved[-1])
    assert (bench.replayed(run), bench.taken()) == (count, [])
    assert (bench.result(bench.client.rerun(run)), bench.taken()) == (count, [])
    bench.result(bench.start(flow))
    saved += bench.taken()
    assert len({messages[-1].run_id for messages in saved}) == 6
    assert len({messages[-1].conversation_id for messages in saved}) == 4


def test_a_sync_functions_messages_are_the_same_after_a_restart(bench, service):
    agent = durable(real(service), output_type=[str, DeferredToolRequests])
    agent.tool_plain(requires_approval=True)(add)

    @bench.task(effect=True)
    def save(text: bytes) -> None:
        bench.made.append("save")

    @bench.workflow
    def flow() -> str:
        first = agent.run_sync("Go")
        save(first.all_messages_json())
        given = {"deferred_tool_results": first.output.build_results(approve_all=True)}
        with agent.run_stream_sync(message_history=first.all_messages(), **given) as second:
            output = second.get_output()
        save(second.all_messages_json())
        branchline.ask("Go on?")
        return output

    bench.question(run := bench.start(flow))
    bench.restart()
    bench.answer(run, True)
    assert (bench.result(run), bench.made, len(service.seen)) == ("You said 3", ["save"] * 2, 2)


def test_the_messages_of_an_injected_reply_are_the_same_on_a_rerun(bench):
    agent = durable(Fixed())

    @bench.task
    async def save(text: bytes) -> None:
        bench.made.append(text)

    @bench.workflow
    async def flow() -> None:
        await save((await agent.run("Go")).all_messages_json())

    run = bench.done(flow)
    bench.result(bench.client.rerun(run, inject=[completed("a.model", "No.")]))
    bench.result(bench.client.rerun(run))
    assert len(bench.made) == 1


def test_a_run_that_timed_out_does_so_on_a_replay_and_calls_nothing(bench):
    async def silent(messages, info):
        bench.made.append("model")
        await asyncio.Event().wait()

    agent = durable(FunctionModel(silent))

    @bench.workflow
    async def flow() -> None:
        for _ in range(2):
            with pytest.raises(RunTimedOut):
                await agent.run("Go", timeout=0.2)

    run = bench.done(flow)
    *_, ending = bench.client.events(run)
    again = bench.client.fork(run, at_sequence=ending.sequence - 1)
    assert (bench.result(again), bench.taken()) == (None, [])
    assert len(list(bench.client.events(again))) == ending.sequence


@pytest.mark.parametrize("options", [{}, {"durable": False}, {"metadata": EFFECT}])
def test_an_effect_of_an_agent_that_a_tool_runs_is_guarded_or_refused(bench, options):
    inner, agent = durable(Fixed()), durable(scripted([], [("consult", {})]))

    @inner.tool_plain(metadata=EFFECT)
    def refund() -> None:
        bench.made.append("refund")

    @agent.tool_plain(**options)
    async def consult() -> str:
        return (await inner.run("Refund")).output

    ended = bench.ended(run := bench.start(running(bench, agent)))
    if options:
        bench.result(bench.client.fork(run, at_sequence=0))
        assert bench.made == ["refund"]
    else:
        assert "Give consult `durable=False`" in ended.error["message"]
        assert bench.made == []


def test_no_key_of_a_providers_address_or_client_is_stored(bench, service):
    address = service.url.replace("://", "://me:a-password-in-the-address@")
    headers = {"x-gateway-key": "a-key-of-the-gateway"}
    client = AsyncOpenAI(base_url=f"{address}/v1", api_key=KEY, default_headers=headers)
    agent = durable(OpenAIChatModel("m", provider=OpenAIProvider(openai_client=client)))
    said = {"error": {"message": "a-key-of-the-gateway is unknown"}}
    service.queue(CHAT, Reply(said, 401, {"Connection": "close"}))
    run = bench.done(running(bench, agent))
    bench.client.retry(run, "a.model")
    assert bench.result(run) == "You said Go"
    assert "a-password" not in bench.stored(run)
    assert "a-key-of" not in bench.stored(run)


def test_a_release_that_lacks_a_hook_is_refused(monkeypatch):
    monkeypatch.delattr(BaseDurabilityCapability, "_find_model_id")
    with pytest.raises(UserError, match=r"needs _find_model_id.*branchline\[pydantic-ai\]"):
        durable(Fixed())


def test_a_long_loop_stores_its_transcript_about_once(bench):
    def size(steps):
        agent = durable(scripted([], *([("page", {"n": n})] for n in range(steps))))
        agent.instructions(lambda: "Read on. " * 500)

        @agent.tool_plain
        async def page(n: int) -> str:
            return f"{n:04}" * 500

        return len(bench.stored(bench.done(running(bench, agent))))

    short, long = size(5), size(25)
    # A page is in its call's output, the next request, the last reply and the run's result.
    assert (long - short) / 20 < 4 * 2000 + 2500


def test_a_replay_exports_no_span_for_a_call_again(bench):
    from opentelemetry.sdk.trace import TracerProvider, export
    from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter

    tracing, spans = TracerProvider(), InMemorySpanExporter()
    tracing.add_span_processor(export.SimpleSpanProcessor(spans))
    traced = Instrumentation(InstrumentationSettings(tracer_provider=tracing))
    run = bench.done(running(bench, durable(Fixed(), traced, tools=[add])))
    bench.replayed(run)
    assert sum(span.name.startswith("chat") for span in spans.get_finished_spans()) == 2


@pytest.mark.parametrize("is_sync", [False, True])
def test_an_mcp_server_has_one_session_and_a_replay_needs_none(bench, is_sync):
    from fastmcp.server import FastMCP
    from pydantic_ai.mcp import MCPToolset

    @asynccontextmanager
    async def session(_):
        bench.made.append("opened")
        try:
            yield
        finally:
            bench.made.append("closed")

    server = FastMCP("sums", lifespan=session)
    server.tool(add)
    steps = [("add", {"a": 1, "b": 2})], [("add", {"a": 3, "b": 4})]
    agent = durable(scripted([], *steps), toolsets=[MCPToolset(server)])

    def sync_flow() -> str:
        return agent.run_sync("Go").output

    run = bench.start(bench.workflow(sync_flow) if is_sync else running(bench, agent))
    assert (bench.result(run), bench.taken()) == ("3; 7", ["opened", "closed"])
    assert (bench.replayed(run), bench.taken()) == ("3; 7", [])
    assert bench.result(bench.client.rerun(run)) == "3; 7"
    assert bench.fates(run, "a.mcp_tools") + bench.fates(run, "a.add") == [
        "NO_RESULT",
        *["REUSED"] * 2,
    ]


KILLED = """
import asyncio, os
from openai import AsyncOpenAI
from pydantic_ai import Agent
import branchline
from branchline.integrations.http import AsyncHttpClient
from branchline.integrations.pydantic_ai import BranchlineDurability

app = branchline.App()
os.environ.update(OPENAI_BASE_URL="{url}/v1", OPENAI_API_KEY="key-of-worker-%d" % os.getpid())
agent = Agent("openai-chat:m", capabilities=[BranchlineDurability()])
openai = AsyncOpenAI(http_client=AsyncHttpClient())

@agent.tool_plain
async def add(a: int, b: int) -> int:
    if not os.path.exists("{flag}"):
        open("{flag}", "w").close()
        await asyncio.Event().wait()
    return a + b

@app.workflow
async def flow() -> str:
    messages = [dict(role="user", content="x")]
    reply = await openai.chat.completions.create(model="m", messages=messages)
    return (await agent.run(reply.choices[0].message.content)).output
"""


def test_a_killed_workers_run_goes_on_under_another_key_and_pays_once(new_store, service, tmp_path):
    store, app, flag = new_store("postgres"), tmp_path / "killed.py", tmp_path / "began"
    app.write_text(KILLED.format(url=service.url, flag=flag))
    with Worker(store, app=app, offline_seconds=1.5) as worker, branchline.connect(store) as client:
        run = client.start(definition=client.definition("flow"))
        eventually(flag.exists, 60)
        worker.stop(kill=True)
        worker.start()
        client.wait(run, timeout=60)
        assert client.operation(run).result == "You said 3"
    first, second, third = (seen.headers["authorization"] for seen in service.seen)
    assert first == second != third


def test_without_the_library_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pydantic_ai", None)
    file = Path(sys.modules["branchline.integrations.pydantic_ai"].__file__)
    spec = spec_from_file_location("again", file)
    with pytest.raises(ImportError, match=r"branchline\[pydantic-ai\]"):
        spec.loader.exec_module(module_from_spec(spec))
