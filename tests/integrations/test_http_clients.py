import asyncio
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import anthropic
import httpx2
import openai
import pytest
from pydantic import BaseModel

import branchline
from branchline import CallText, completed
from branchline.integrations.http import AsyncHttpClient, HttpClient, calls
from branchline.integrations.http import sdks as internals
from tests.support.functions import Bench
from tests.support.models import CHAT, MESSAGES, anthropic_reply, openai_reply, provider
from tests.support.remote import Reply

KEY = "sk-a-key-that-is-never-stored"
HI = [{"role": "user", "content": "hi"}]
CHATTING, WRITING = {"model": "m", "messages": HI}, {"model": "m", "input": "hi"}
MESSAGING = CHATTING | {"max_tokens": 9}


@pytest.fixture
def bench(monkeypatch):
    monkeypatch.setattr(calls, "_BACKOFF", 0)
    with closing(Bench("memory://")) as bench:
        yield bench


@pytest.fixture
def service():
    def write(body):
        return (
            ("Hello there", [("call_1", "add", '{"a": 1}')]) if "tools" in body else "Hello there"
        )

    with provider(write) as remote:
        yield remote


class Sdks:
    """Both SDKs on one client, which keeps no connection that could outlive a test."""

    def __init__(self, url, is_async=False, key=KEY, transport=None, **options):
        limits = httpx2.Limits(max_keepalive_connections=0)
        http = (AsyncHttpClient if is_async else HttpClient)(limits=limits, transport=transport)
        options |= {"api_key": key, "http_client": http}
        prefix = "Async" * is_async
        self.openai = getattr(openai, f"{prefix}OpenAI")(base_url=f"{url}/v1", **options)
        self.claude = getattr(anthropic, f"{prefix}Anthropic")(base_url=url, **options)

    def chat(self, **more):
        return self.openai.chat.completions.create(**CHATTING | more)

    def messages(self, **more):
        return self.claude.messages.create(**MESSAGING | more)

    def plain(self):
        return [
            lambda: self.chat(tools=[]),
            lambda: self.messages(tools=[]),
            lambda: self.openai.responses.create(**WRITING, tools=[]),
            lambda: self.openai.embeddings.create(**WRITING),
        ]

    def streams(self):
        usage = {"stream_options": {"include_usage": True}}
        return [
            (self.openai.chat.completions.stream(**CHATTING | usage), "get_final_completion"),
            (self.claude.messages.stream(**MESSAGING, tools=[]), "get_final_message"),
            (self.openai.responses.stream(**WRITING, tools=[]), "get_final_response"),
        ]


def everything(sdks):
    replies = [send() for send in sdks.plain()]
    for opening, final in sdks.streams():
        with opening as stream:
            replies.append(getattr(stream, final)())
    return dumped(replies)


async def everything_async(sdks):
    replies = [await send() for send in sdks.plain()]
    for opening, final in sdks.streams():
        async with opening as stream:
            replies.append(await getattr(stream, final)())
    return dumped(replies)


def dumped(replies):
    return [reply.model_dump(mode="json", warnings=False) for reply in replies]


def text_of(reply):
    return reply.choices[0].message.content if hasattr(reply, "choices") else reply.content[0].text


@pytest.mark.parametrize("is_async", [False, True])
def test_every_api_gives_what_it_gives_outside_and_is_paid_for_once(bench, service, is_async):
    sdks = Sdks(service.url, is_async)

    def flow() -> list:
        return everything(sdks)

    async def async_flow() -> list:
        return await everything_async(sdks)

    usual = asyncio.run(async_flow()) if is_async else flow()
    run = bench.done(bench.workflow(async_flow if is_async else flow))
    assert bench.result(run) == usual
    made = list(bench.client.calls(run))
    names = ["chat", "messages", "responses", "embeddings", "chat", "messages", "responses"]
    assert [call.module_name for call in made] == [f"model.{name}" for name in names]
    assert [call.usage.input_tokens for call in made] == [11, 11, 11, 3, 11, 11, 11]
    assert made[0].input["body"]["messages"] == HI
    assert made[0].output["choices"][0]["message"]["tool_calls"][0]["function"]["name"] == "add"
    assert KEY not in bench.stored(run)
    bench.restart()
    assert bench.result(bench.client.rerun(run)) == bench.replayed(run) == usual
    assert len(service.seen) == 14


@pytest.mark.parametrize("is_async", [False, True])
def test_in_a_task_usage_adds_up_and_text_is_shown(bench, service, is_async):
    sdks = Sdks(service.url, is_async)

    def work() -> list:
        return everything(sdks)

    async def async_work() -> list:
        return await everything_async(sdks)

    task = bench.task(async_work if is_async else work)

    @bench.workflow
    def flow() -> list:
        branchline.receive("go")
        return asyncio.run(task()) if is_async else task()

    run, texts = bench.start(flow), []
    for update in bench.client.watch(run):
        if isinstance(update, CallText):
            texts.append(update.text)
        elif update.sequence == 1:
            bench.client.send(run, "go", None)
    *_, call = bench.client.calls(run)
    assert (call.usage.input_tokens, call.usage.output_tokens) == (69, 24)
    assert "".join(texts) == "Hello there" * 3


def test_text_reaches_a_watcher_before_the_stream_ends(bench):
    seen = threading.Event()

    def pieces():
        first, _, rest = openai_reply("Hello", stream=True).body.partition(b"\n\n")
        yield first + b"\n\n"
        assert seen.wait(20)
        yield rest

    transport = httpx2.MockTransport(lambda _: httpx2.Response(200, content=pieces()))
    sdks = Sdks("http://127.0.0.1", transport=transport)

    @bench.workflow
    def flow() -> str:
        return "".join(one.choices[0].delta.content or "" for one in sdks.chat(stream=True))

    run = bench.start(flow)
    assert next(one for one in bench.client.watch(run) if isinstance(one, CallText)).text == "Hel"
    seen.set()
    assert bench.result(run) == "Hello"


def test_another_key_reuses_a_reply_and_another_model_body_or_host_does_not(bench, service):
    def flow(url=service.url, key=KEY, **more):
        sdks = Sdks(url, key=key)

        @bench.workflow
        def flow() -> str:
            return text_of(sdks.chat(**more))

        return flow

    def fate(**changes):
        flow(**changes)
        bench.ended(again := bench.client.rerun(run.current_branch_id))
        return bench.fates(again, "model.chat")[0]

    run = bench.done(flow())
    assert fate(key="sk-another-key-altogether", timeout=7) == "REUSED"
    with provider(lambda _: "Other") as other:
        changes = (
            {"model": "n"},
            {"temperature": 0},
            {"url": other.url},
            {"url": f"{service.url}/x"},
        )
        assert [fate(**one) for one in changes] == ["INPUT_CHANGED"] * 4


def test_a_childs_passing_error_is_not_reused_with_the_child(bench, service):
    service.queue(CHAT, refusal(503))
    child = catching(bench, Sdks(service.url, True, max_retries=0), "chat")

    @bench.workflow
    async def parent() -> str:
        return await child()

    assert bench.result(run := bench.start(parent)) == "InternalServerError"
    assert bench.result(bench.client.rerun(run)) == "Hello there"
    assert (bench.result(bench.client.rerun(run)), len(service.seen)) == ("Hello there", 2)


class Pet(BaseModel):
    name: str


def test_an_injected_reply_is_what_the_sdk_returns(bench, service):
    sdks, client = Sdks(service.url), bench.client
    service.queue(CHAT, openai_reply('{"name": "Rex"}'))

    @bench.workflow
    def flow() -> list[str]:
        parsed = sdks.openai.chat.completions.parse(**CHATTING, response_format=Pet)
        with sdks.claude.messages.stream(**MESSAGING) as stream:
            return [parsed.choices[0].message.parsed.name, "".join(stream.text_stream)]

    run = bench.done(flow)
    edited = next(iter(client.calls(run))).output
    edited["choices"][0]["message"]["content"] = '{"name": "Tom"}'
    client.rerun(run, inject=[completed("model.chat", edited), completed("model.messages", "Bye")])
    assert (bench.result(run), len(service.seen)) == (["Tom", "Bye"], 2)
    client.rerun(run, inject=[completed("model.messages", {"content": 5})])
    assert "recorded for model.messages cannot be used" in bench.ended(run).error["message"]


def catching(bench, sdks, api, **more):
    @bench.workflow
    async def flow() -> str:
        try:
            reply = await getattr(sdks, api)(**more)
            return str(len([one async for one in reply]) > 1) if more else text_of(reply)
        except (openai.APIError, anthropic.APIError) as error:
            return type(error).__name__

    return flow


APIS = pytest.mark.parametrize(("api", "path"), [("chat", CHAT), ("messages", MESSAGES)])


def refusal(status, message="No", **headers):
    return Reply({"error": {"type": "error", "message": message}}, status, headers)


@APIS
def test_the_sdks_retries_are_attempts_at_one_call(bench, service, api, path):
    service.queue(path, refusal(429, **{"retry-after-ms": "1"}), *[refusal(500)] * 2)
    run = bench.done(catching(bench, Sdks(service.url, True, max_retries=3), api))
    [call] = bench.instances(run, f"model.{api}")
    assert (bench.result(run), call.attempts) == ("Hello there", 4)
    assert "TIMER" not in bench.stored(run)
    assert (bench.result(bench.client.rerun(run)), len(service.seen)) == ("Hello there", 4)


@APIS
@pytest.mark.parametrize(
    ("status", "raised", "tries", "then"),
    [
        (429, "RateLimitError", 2, "Hello there"),
        (401, "AuthenticationError", 1, "Hello there"),
        (400, "BadRequestError", 1, "BadRequestError"),
    ],
)
def test_only_an_error_about_the_request_is_reused(
    bench, service, api, path, status, raised, tries, then
):
    service.queue(path, *[refusal(status, f"No, {KEY}")] * tries)
    run = bench.done(catching(bench, Sdks(service.url, True, max_retries=1), api))
    assert KEY not in bench.stored(run)
    assert bench.result(run) == bench.replayed(run) == raised
    assert len(service.seen) == tries
    assert bench.result(bench.client.rerun(run)) == then


@APIS
def test_a_cut_stream_is_tried_again_and_is_never_an_answer(bench, service, api, path):
    half = (openai_reply if api == "chat" else anthropic_reply)("Hel", stream=True, stop=None)
    service.queue(path, half, Reply(half.body, 200, half.headers, cut=True), half)
    run = bench.done(catching(bench, Sdks(service.url, True, max_retries=1), api, stream=True))
    assert (bench.result(run), len(service.seen)) == ("APIConnectionError", 2)
    assert "TIMER" not in bench.stored(run)
    assert (bench.result(bench.client.rerun(run)), len(service.seen)) == ("True", 4)


@APIS
def test_an_sdk_that_hides_its_retries_gets_the_usual_two(bench, service, monkeypatch, api, path):
    monkeypatch.setattr(internals, "_RETRIES", "renamed")
    service.queue(path, *[refusal(500)] * 3)
    run = bench.done(catching(bench, Sdks(service.url, True, max_retries=5), api))
    [call] = bench.instances(run, f"model.{api}")
    assert (bench.result(run), call.attempts, len(service.seen)) == ("InternalServerError", 3, 3)


@pytest.mark.parametrize("api", ["chat", "messages"])
def test_a_service_that_is_silent_or_down_raises_the_sdks_errors(bench, api):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        sdks = Sdks(f"http://127.0.0.1:{ours.getsockname()[1]}", True, timeout=0.2, max_retries=0)
        run = bench.done(catching(bench, sdks, api))
        assert bench.result(run) == "APIConnectionError"
        ours.listen()
        assert bench.result(bench.client.rerun(run)) == "APITimeoutError"


@APIS
def test_an_error_that_fails_the_run_is_retried_there(bench, service, api, path):
    sdks = Sdks(service.url, max_retries=0)

    @bench.workflow
    def flow() -> str:
        getattr(sdks, api)(model="first")
        return text_of(getattr(sdks, api)())

    service.queue(path, (openai_reply if api == "chat" else anthropic_reply)("One"), refusal(503))
    run = bench.done(flow)
    assert bench.ended(run).error["moduleName"] == f"model.{api}"
    assert KEY not in bench.stored(run)
    bench.client.retry(run, f"model.{api}")
    assert (bench.result(run), len(service.seen)) == ("Hello there", 3)


@pytest.mark.parametrize("way", ["gather", "to_thread", "pool", "asyncio.run"])
def test_requests_run_at_once_and_each_keeps_its_reply(bench, way):
    barrier, words = threading.Barrier(3, timeout=20), ["a", "b", "c"]

    def write(body):
        barrier.wait()
        return body["model"]

    with provider(write) as service:
        sdks = Sdks(service.url)

        async def gathered() -> list[str]:
            if way == "to_thread":
                replies = (asyncio.to_thread(sdks.chat, model=one) for one in words)
                return list(map(text_of, await asyncio.gather(*replies)))
            options = {"base_url": f"{service.url}/v1", "api_key": KEY}
            async with openai.AsyncOpenAI(http_client=AsyncHttpClient(), **options) as own:
                replies = (own.chat.completions.create(model=one, messages=HI) for one in words)
                return list(map(text_of, await asyncio.gather(*replies)))

        def flow() -> list[str]:
            if way == "asyncio.run":
                return asyncio.run(gathered())
            with ThreadPoolExecutor(3) as pool:
                return list(pool.map(lambda one: text_of(sdks.chat(model=one)), words))

        run = bench.done(bench.workflow(gathered if way in ("gather", "to_thread") else flow))
        assert bench.result(run) == bench.result(bench.client.rerun(run)) == words
        assert len(service.seen) == 3


def test_a_request_that_cannot_be_durable_is_refused_with_a_way_out(bench, service):
    sdks = Sdks(service.url)

    @bench.workflow
    def lists():
        sdks.claude.models.list()

    @bench.workflow
    async def blocks():
        sdks.messages()

    assert "Make it in a task" in bench.ended(bench.start(lists)).error["message"]
    assert "AsyncHttpClient" in bench.ended(bench.start(blocks)).error["message"]
    assert service.seen == []
