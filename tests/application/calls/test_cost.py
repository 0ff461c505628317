"""What calls, branches and runs cost, and the lists that are sorted by it."""

import json
from datetime import UTC, datetime, timedelta

import pytest
from click.testing import CliRunner

import branchline
from branchline import BadInput, CallEvent, completed, current_call
from branchline.adapters.prices import BundledPrices
from branchline.application.calls.prices import Prices
from branchline.application.history.lineages import Lineages
from branchline.application.storage.keys import Table, under
from branchline.bootstrap import Services
from branchline.cli import main
from branchline.cli.printing import money
from branchline.domain.execution.model_usage import Usage, read_usage, uncounted
from branchline.settings import load_settings

MILLION = 1_000_000
NOON = datetime(2025, 11, 1, 12, tzinfo=UTC)
LATER = datetime(2026, 12, 2, tzinfo=UTC)
OURS = {"ours": {"input": 1, "output": 2, "cached": 0.5}, "local/*": {"input": 0, "output": 0}}

app = branchline.App()


@app.task
def ask(model: str, millions: int) -> int:
    current_call().report_usage(model, millions * MILLION)
    return millions


@app.workflow
def chat(models: list[str], millions: int = 1) -> int:
    return sum(ask(one, millions) for one in models)


@app.workflow
def outer(millions: int) -> int:
    return chat(["ours"], millions)


@pytest.fixture(autouse=True)
def _prices(monkeypatch):
    monkeypatch.setenv("BRANCHLINE_PRICES", json.dumps(OURS))


def price(usage, at=NOON):
    """By way of what an event stores."""
    stored = read_usage(usage.as_data["usage"])
    return Prices(BundledPrices(), load_settings().prices).charge(stored, at).dollars


def reply(model, millions=1):
    usage = {"inputTokens": millions * MILLION, "model": model}
    return branchline.NewEvent("MODULE_COMPLETED", "think", {"usage": usage})


def run(client, title, function=chat, metadata=None, **given):
    started = client.start(title, definition=function, input=given, metadata=metadata)
    assert client.wait(started, timeout=30).status == "COMPLETED"
    return started


def titles(client, **wanted):
    return [one.title for one in client.workflows(**wanted)]


@pytest.mark.parametrize(
    ("model", "dollars"),
    [
        ("gpt-4o", 0.25),
        ("GPT-4o-2024-08-06", 0.25),
        ("openai/gpt-4o-mini", 0.015),
        ("claude-sonnet-4-5-20250929", 0.3),
        ("claude-sonnet-4-20250514", 0.3),
        ("models/gemini-2.5-pro", 0.125),
        ("text-embedding-3-small", 0.002),
        ("ours", 0.1),
        ("local/llama", 0),
        *((name, None) for name in (None, "m", "my-gpt-4o-tune", "claude-sonnet-4-5-my-tune")),
        *(
            (name, None)
            for name in ("my-claude-haiku-4-5", "ours-2", "whisper-1", "local/a, gpt-4o")
        ),
    ],
)
def test_a_name_has_its_own_price_or_none(model, dollars):
    assert price(Usage(100_000, 0, model=model)) == dollars


def test_a_price_follows_the_cache_the_tier_the_time_and_each_requests_size():
    counts = {"input_tokens": 1000, "output_tokens": 1000, "cache_read_input_tokens": 10_000}
    counts |= {"cache_creation_input_tokens": 3000, "server_tool_use": {"web_search_requests": 1}}
    counts |= {"cache_creation": {"ephemeral_1h_input_tokens": 1000}}
    expected = 0.003 + 0.015 + 0.003 + 0.0075 + 0.006 + 0.01
    assert price(read_usage(counts, "claude-sonnet-4-5")) == pytest.approx(expected)
    assert price(Usage(MILLION, MILLION, MILLION // 2, "ours")) == 2.75

    half = Usage(150_000, 0, model="gemini-2.5-pro")
    assert (price(half.plus(half)), price(half._replace(input_tokens=300_000))) == (0.375, 0.75)
    assert price(half.plus(Usage(MILLION, 0, model="ours"))) == 1.1875
    assert price(half, LATER) == 0.1125

    plain = {"prompt_tokens": 1000, "completion_tokens": 0}
    tiers = [
        price(read_usage(plain, "gpt-5", one), LATER) for one in ("default", "flex", "unheard-of")
    ]
    assert tiers == [0.00125, 0.000625, None]
    with_audio = plain | {"prompt_tokens_details": {"audio_tokens": 5}}
    unknown = [read_usage(with_audio, "gpt-4o"), uncounted("gpt-4o"), Usage(1, 0, 9, "gpt-4o")]
    assert [price(one) for one in [*unknown, half.plus(Usage(1, 1, model="m"))]] == [None] * 4


def test_very_many_requests_are_stored_as_a_few_sums():
    flat = tiered = None
    for _ in range(1000):
        flat = Usage(1000, 0, model="gpt-4o").plus(flat)
        tiered = Usage(1000, 0, model="gemini-2.5-pro").plus(tiered)
    assert (len(flat.parts) <= 100, price(flat), price(tiered)) == (True, 2.5, None)


@pytest.mark.parametrize(
    "given", ["{", "no-such-file.json", '{"a": {"input": 1}}', '{"a": {"input": -1, "output": 1}}']
)
def test_bad_prices_are_refused_by_the_settings_name(given):
    with pytest.raises(BadInput, match="BRANCHLINE_PRICES: give JSON"):
        load_settings(prices=given)


def test_a_branch_has_what_it_spent_and_saved_with_its_children():
    with branchline.connect("memory://", app=app) as client:
        mixed = run(client, "mixed", models=["ours", "m"])
        assert [one.usage.cost for one in client.calls(mixed)] == [1, None]
        assert client.cost(mixed) == branchline.Cost(None, 0, None, 1, 0, 1, 2)
        client.wait(client.rerun(mixed, input={"models": ["ours", "gpt-4o"]}), timeout=30)
        assert client.cost(mixed) == branchline.Cost(2.5, 1, 3.5, 2.5, 1, 3.5, 2)
        assert client.cost(run(client, "none", models=[])) == branchline.Cost(0, 0, 0, 0, 0, 0, 0)

        parent = run(client, "parent", outer, millions=2)
        assert client.cost(parent).spent == 2
        assert titles(client, sort_by="COST") == ["mixed", "chat", "parent", "none"]
        [child] = client.workflows(search="chat")
        client.wait(client.rerun(child), timeout=30)
        client.wait(client.rerun(parent), timeout=30)
        assert [one.cost.spent for one in client.workflows(search="parent", cost=True)] == [2]
        client.wait(client.rerun(child, input={"models": ["ours"], "millions": 9}), timeout=30)
        assert titles(client, sort_by="COST") == ["chat", "parent", "mixed", "none"]


def test_the_list_has_what_was_spent_on_every_branch_that_is_left():
    with branchline.connect("memory://") as client:

        def listed():
            found = client.workflows(sort_by="COST", cost=True)
            return [(one.title, one.cost.spent, one.cost.saved) for one in found]

        client.record(client.start("plain"), reply("ours", 3))
        client.record(tried := client.start("tried"), reply("ours", 2))
        side = client.fork(tried, at_sequence=1, inject=[reply("ours", 5)])
        client.fork(tried, at_sequence=0, make_current=True)
        assert listed() == [("tried", 7, 2), ("plain", 3, 0)]
        client.delete_branch(side)
        assert listed() == [("plain", 3, 0), ("tried", 2, 0)]


def test_a_gateways_cached_tokens_count_once_and_reasoning_counts_as_output():
    cached = {"prompt_tokens": 1000, "completion_tokens": 5, "total_tokens": 1005}
    cached |= {"cache_read_input_tokens": 900, "cache_creation_input_tokens": 50}
    assert read_usage(cached) == Usage(1000, 5, 900, cache_write_tokens=50)
    reasoned = {"prompt_tokens": 30, "completion_tokens": 10, "total_tokens": 140}
    assert read_usage(reasoned) == Usage(30, 110)


def test_a_recorded_reply_with_no_counts_makes_the_total_unknown():
    whole = {"object": "chat.completion", "model": "gpt-4o", "choices": []}
    with branchline.connect("memory://") as client:
        client.record(started := client.start(), reply("ours"))
        client.record(started, completed("car", {"model": "Ford T", "type": ["saloon"]}))
        assert client.cost(started).spent == 1
        client.record_calls(
            started,
            CallEvent("call.requested", "r", operation_id="chat"),
            CallEvent("call.responded", "r", output=whole),
        )
        assert client.cost(started) == branchline.Cost(None, 0, None, 1, 0, 1, 2)


def test_a_long_run_is_priced_once_and_its_forks_start_from_there(new_store, monkeypatch):
    url = new_store("sqlite")
    with branchline.connect(url) as client:
        long = client.start("long")
        client.record(long, *[reply("ours")] * 500)
        assert client.cost(long).spent == 500
        fork = client.fork(long, at_sequence=300, inject=[reply("ours", 7)])
    read, stream = [], Lineages.stream

    def counting(self, origin, first, last):
        read.append(last - first + 1)
        return stream(self, origin, first, last)

    monkeypatch.setattr(Lineages, "stream", counting)
    with branchline.connect(url) as client:
        cost = client.cost(fork)
        assert (cost.spent, cost.saved, client.cost(long).total) == (7, 300, 500)
    assert 0 < sum(read) < 200


def test_a_changed_price_leaves_no_stale_figure_or_order_and_a_purge_no_row(
    durable_url, monkeypatch
):
    def listed():
        with branchline.connect(durable_url) as client:
            return [
                (one.title, one.cost.total) for one in client.workflows(sort_by="COST", cost=True)
            ]

    with branchline.connect(durable_url) as client:
        for title, model, calls in (("a", "ours", 100), ("b", "m", 70)):
            client.record(client.start(title), *[reply(model)] * calls)
        client.record(client.start("c"), completed("plain"))
    assert listed() == [("a", 100), ("b", None), ("c", 0)]
    monkeypatch.setenv("BRANCHLINE_PRICES", json.dumps(OURS | {"m": {"input": 2, "output": 0}}))
    assert listed() == [("b", 140), ("a", 100), ("c", 0)]

    with branchline.connect(durable_url) as client:
        for one in list(client.workflows(sort_by="DURATION")):
            client.delete_workflow(one)
    with Services(durable_url) as services:
        services.deletion.purge()
        tables = (Table.CHARGES, Table.COST_ROWS, Table.COST_ORDER, Table.RUN_ROWS, Table.RUN_ORDER)
        assert [services.store.views.count(*under(one.value)[:2]) for one in tables] == [0] * 5
    assert listed() == []


def test_the_list_is_filtered_and_sorted_in_the_client_and_the_shell(new_store):
    url = new_store("sqlite")
    with branchline.connect(url, app=app) as client:
        slow = client.start("slow", metadata={"team": "a", "n": True})
        cheap = run(client, "cheap", metadata={"team": "a", "n": 1}, models=["ours", "m"])
        dear = run(
            client, "dear", metadata={"team": {"id": 2, "x": 3}}, models=["ours"], millions=5
        )
        client.record(slow, completed("late"))
        version = client.branch(dear).definition_id

        for definition in (chat, "chat", version):
            assert titles(client, definition=definition) == ["dear", "cheap"]
        assert titles(client, definition="chat", sort_by="TITLE", ascending=True) == [
            "cheap",
            "dear",
        ]
        assert (
            titles(client, definition="chat", status="ERROR")
            == titles(client, definition="x")
            == []
        )
        assert titles(client, sort_by="DURATION")[0] == "slow"
        assert titles(client, metadata={"team": "a"}, sort_by="COST") == ["cheap", "slow"]
        assert titles(client, text="ours", sort_by="COST", ascending=True) == ["cheap", "dear"]
        assert titles(client, metadata={"n": 1}) == ["cheap"]
        assert titles(client, metadata={"team": {"id": 2}}, definition=chat) == ["dear"]
        for sort in ("CREATED_AT", "COST"):
            within = {"created_after": slow.created_at, "created_before": dear.created_at}
            assert titles(client, sort_by=sort, **within) == ["cheap"]
        backwards = {"created_after": dear.created_at, "created_before": slow.created_at}
        assert titles(client, **backwards) == []
        for bad in ({"metadata": [1]}, {"sort_by": "size"}, {"created_after": "soon"}):
            with pytest.raises(BadInput):
                titles(client, **bad)
        client.wait(client.rerun(dear), timeout=30)

    def shell(*arguments):
        return CliRunner().invoke(main, [*arguments, "--store", url]).output

    first, second, third = shell("list", "--sort", "cost", "--since", "1h").splitlines()
    assert first.endswith("$5.00  dear")
    assert second.endswith("at least $1.00  cheap")
    assert third.endswith("-  slow")
    [found] = json.loads(shell("list", "--metadata", "n=1", "--definition", "chat", "--json"))
    assert (found["id"], found["cost"]["total"]) == (cheap.id, None)
    assert "No workflows" in shell(
        "list", "--until", f"{datetime.now(UTC) - timedelta(2):%Y-%m-%d}"
    )
    assert "how long ago" in shell("list", "--since", "soon")
    assert "(current, COMPLETED, spent $0.00, saved $5.00)" in shell("log", dear.id)


def test_a_server_gives_the_same_and_prices_a_call_by_its_senders_time(user):
    with branchline.connect(user.server.url, token=user.token) as client:
        for title, day in (("old", "2025-11-01"), ("new", "2026-12-02")):
            used = {"inputTokens": 100_000, "model": "gemini-2.5-pro"}
            client.record_calls(
                started := client.start(title, metadata={"k": 1}),
                CallEvent("call.requested", "r", operation_id="chat"),
                CallEvent("call.responded", "r", usage=used, timestamp=day),
            )
        wanted = {"metadata": {"k": 1}, "created_after": NOON, "sort_by": "COST", "cost": True}
        assert [one.cost.total for one in client.workflows(**wanted)] == [0.125, 0.075]
        assert client.cost(started).spent == next(client.calls(started)).usage.cost == 0.075


def test_a_small_amount_is_never_shown_as_nothing():
    amounts = [(0,), (0.5,), (0.000001234,), (1234.5,), (None,), (None, 0.12)]
    shown = ["$0.00", "$0.50", "$0.00000123", "$1,234.50", "unknown", "at least $0.12"]
    assert [money(*one) for one in amounts] == shown
