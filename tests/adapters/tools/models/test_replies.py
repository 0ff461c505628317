import json
from dataclasses import replace

import pytest

from tests.support.models import chunk, completion, events
from tests.support.remote import Reply

both_ways = pytest.mark.parametrize("stream", [False, True])


@both_ways
def test_only_endings_known_to_be_good_complete(provider, stream):
    for stop in ("eos", "eos_token", "stop_sequence", "STOP"):
        run = provider.call(provider.reply("whole", stream, stop), stream=stream)
        assert run.result == {"text": "whole"}
    for stop, expected in {
        "error": ("CutOff", 2),
        "abort": ("CutOff", 2),
        "insufficient_system_resource": ("CutOff", 2),
        "function_call_filter: MALFORMED_FUNCTION_CALL": ("CutOff", 2),
        "model_length": ("CutOff", 1),
        "pause_turn": ("CutOff", 1),
        "never_heard_of": ("CutOff", 1),
        "content_filter: RECITATION": ("ModelRefused", 1),
    }.items():
        error = provider.failure(provider.reply("half", stream, stop), stream=stream)
        assert (error["type"], error["attempt"], stop in error["message"]) == (*expected, True)


@both_ways
def test_a_failed_reply_is_billed(provider, stream):
    run = provider.call(provider.reply("half", stream, "error"), stream=stream)
    assert (run.result, provider.usage(run)) == (None, [provider.billed])


def test_a_bad_ending_is_not_hidden_by_a_good_one(gpt):
    text = chunk({"content": "half"})
    for reply, kind in [
        (events(text, chunk({}, "stop"), chunk({}, "content_filter")), "ModelRefused"),
        (events(text, chunk({}, "length"), chunk({}, "stop")), "CutOff"),
        (completion({"content": ""}, native_finish_reason="MALFORMED_FUNCTION_CALL"), "CutOff"),
    ]:
        assert gpt.failure(reply, stream=True)["type"] == kind


def test_a_connection_that_breaks_after_the_ending_costs_no_second_call(provider):
    reply = provider.reply("whole", True)
    broken = replace(reply, body=reply.body.removesuffix(b"data: [DONE]\n\n"), cut=True)
    run = provider.call(broken, stream=True)
    assert (run.error, run.result) == (None, {"text": "whole"})


@both_ways
def test_a_reply_is_read_as_what_it_is_whatever_was_asked_for(provider, stream):
    run = provider.call(provider.reply("whole", not stream), stream=stream)
    assert run.result == {"text": "whole"}


@both_ways
def test_an_error_under_a_200_keeps_its_cause_and_is_judged_by_its_code(provider, stream):
    for error, expected in [
        ({"code": 502}, ("ServiceError", 2)),
        ({"code": "402"}, ("ServiceRefused", 1)),
        ({"type": "overloaded_error"}, ("ServiceError", 2)),
        ({"type": "invalid_request_error"}, ("ServiceRefused", 1)),
        ({"type": "insufficient_quota"}, ("RateLimited", 1)),
        ({}, ("ServiceRefused", 2)),
    ]:
        body = {"error": error | {"message": "the cause"}}
        half = provider.reply("half", True, stop=None)
        named = {"type": "error"} if provider.type == "ANTHROPIC" else {}
        within = replace(half, body=half.body + events(body | named).body)
        for reply in (Reply(body), within) if stream else (Reply(body),):
            failure = provider.failure(reply, stream=stream)
            assert (failure["type"], failure["attempt"]) == expected
            assert "the cause" in failure["message"]


def test_the_cause_is_kept_wherever_a_server_puts_it(gpt):
    for reply in [
        completion({"content": "half"}, error={"message": "the cause"}),
        Reply({"error": "the cause"}),
        Reply({"object": "error", "message": "the cause"}),
        Reply([{"error": {"message": "the cause"}}], 400),
        Reply({"error": {"message": "Provider error", "metadata": {"raw": "the cause"}}}, 400),
        Reply({"id": "1", "choices": None, "base_resp": {"status_msg": "the cause"}}),
        Reply(b"<html>the cause</html>", headers={"Content-Type": "text/html"}),
        Reply(b"event: error\ndata: the cause\n\n"),
    ]:
        assert "the cause" in gpt.failure(reply)["message"]


def test_the_tokens_beside_an_error_are_billed(gpt):
    usage = {"prompt_tokens": 7, "completion_tokens": 2}
    usage["prompt_tokens_details"] = {"cached_tokens": 5}
    run = gpt.call(events(chunk({}, "error") | {"error": "lost", "usage": usage}), stream=True)
    assert gpt.usage(run) == [
        {"inputTokens": 7, "outputTokens": 2, "cachedTokens": 5, "model": "m"}
    ]


def test_an_empty_account_is_not_retried_but_what_may_pass_is(provider):
    for error, status, headers, attempts in [
        ({"type": "insufficient_quota", "code": None}, 429, {}, 1),
        ({"code": "project_spend_limit_exceeded"}, 429, {}, 1),
        ({"details": {"error_code": "enforced_spend_limit_reached"}}, 429, {}, 1),
        ({"code": 402}, 402, {}, 1),
        ({"code": 402}, 402, {"Retry-After": "0"}, 2),
        ({"code": "tool_use_failed"}, 400, {}, 2),
    ]:
        assert provider.failure(Reply({"error": error}, status, headers))["attempt"] == attempts


def test_content_in_parts_gives_its_text_without_the_thinking(gpt):
    thinking = {"type": "thinking", "thinking": [{"type": "text", "text": "Hm."}]}
    parts = [thinking, {"type": "text", "text": "Ow"}, {"type": "text", "text": "ls"}]
    assert gpt.call(completion({"content": parts})).result == {"text": "Owls"}
    reply = events(*(chunk({"content": [part]}) for part in parts), chunk({"content": "!"}, "stop"))
    assert gpt.call(reply, stream=True).result == {"text": "Owls!"}
    declined = gpt.failure(completion({"content": [{"type": "refusal", "refusal": "Never."}]}))
    assert (declined["type"], "Never." in declined["message"]) == ("ModelRefused", True)


def test_a_reply_with_nothing_to_read_is_no_success(gpt):
    assert gpt.call(completion({"content": "whole"}, None)).result == {"text": "whole"}
    for reply in [
        completion({"content": None}, None),
        completion({"content": None, "audio": {"data": "UklGRg=="}}),
        completion({"content": 7}),
        Reply({"choices": []}),
        Reply([]),
        Reply(b""),
    ]:
        assert gpt.failure(reply)["type"] == "InvalidReply"


def test_json_is_found_in_its_fence_and_may_hold_one(provider):
    value = {"code": "```json\n1\n```"}
    for text in (json.dumps(value), f"Here it is:\n```JSON\n{json.dumps(value)}\n```\nEnjoy."):
        assert provider.call(provider.reply(text), schema={"type": "object"}).result == value


def test_a_check_is_not_passed_by_an_error_under_a_200(provider):
    user = provider.user
    service = user.create("Service", type=provider.type, connection={"baseUrl": provider.base})
    provider.remote.queue("/v1/models", Reply({"error": {"message": "No such key."}}))
    assert user.read("checkService", service, "status")["status"] == "ERROR"


def test_a_reply_without_its_last_count_has_an_unknown_cost(provider, gpt):
    cut_off = provider.call(provider.reply("Half a", True, None), model="gpt-4o", stream=True)
    whole = gpt.call(events(chunk({"content": "Hi"}, "stop"), done=True), model="gpt-4o")
    assert (bool(cut_off.error), whole.result) == (True, {"text": "Hi"})
    costs = [gpt.user.client.cost(one.id) for one in (cut_off, whole)]
    assert [(one.spent, one.model_calls) for one in costs] == [(None, 1)] * 2
