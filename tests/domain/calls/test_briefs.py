import pytest

from branchline.domain.calls.timeline.briefs import (
    ARGUMENTS_ROOM,
    RESULT_ROOM,
    input_in_brief,
    result_in_brief,
)

TRACEBACK = 'Traceback (most recent call last):\n  File "a.py", line 1\n    x()\nKeyError: 3\n'


@pytest.mark.parametrize(
    ("result", "line"),
    [
        (TRACEBACK, "KeyError: 3"),
        (
            {"stdout": "", "stderr": "main.c:3:9: error: expected ';'"},
            "main.c:3:9: error: expected ';'",
        ),
        ("bash: pyton: command not found", "bash: pyton: command not found"),
        ("Nothing was changed.\nErrors:\n - the file is locked", "the file is locked"),
        ('{"error": {"type": "NotFound", "message": "no A9"}}', "NotFound: no A9"),
        ({"exit_code": 2, "stdout": ""}, 'exit_code: 2, stdout: ""'),
        ({"role": "tool", "content": "Try again", "status": "error"}, "Try again"),
    ],
)
def test_a_result_that_reads_as_an_error_leads_with_the_line_that_says_so(result, line):
    assert result_in_brief(result) == (line, True)


@pytest.mark.parametrize(
    "result",
    [
        "Finished with no errors.",
        "Errors: 0",
        "Error: none",
        "It raised a KeyError: the key was missing, so I added it.",
        "try:\n    go()\nexcept ValueError:\n    raise RuntimeError('x')",
        "12: raise AttributeError(",
        f"You may see this:\n```\n{TRACEBACK}```",
        "a\nb\nc\nd\ne\nValueError: far down a file that was read",
        {"error": None, "errors": [], "ok": True, "exit_code": 0},
        {"error": 0.03},
        {"role": "assistant", "content": "TypeError: this means that the types differ."},
    ],
)
def test_talk_of_errors_and_code_that_raises_them_are_not_flagged(result):
    assert result_in_brief(result)[1] is False


@pytest.mark.parametrize(
    ("given", "arguments", "tool"),
    [
        ({"order": "A1"}, "A1", None),
        ({"order": "A1", "count": 2}, "order=A1, count=2", None),
        ({"name": "Ada", "input": "hello"}, "name=Ada, input=hello", None),
        ({"call": {"name": "get_shipping", "arguments": '{"id": "A1"}'}}, "A1", "get_shipping"),
        ({"pydanticAi": 1, "arguments": {"city": "Oslo"}, "deps": "9f"}, "Oslo", None),
        ({"model": "m", "messages": [{"role": "user", "content": "Hi"}]}, "Hi", None),
        ({"messages": [{"role": "tool", "content": "x"}] * 3}, "3 tool results", None),
        ({"path": "/responses", "body": {"model": "m", "input": "Hi"}}, "Hi", None),
        ({"path": "/embeddings", "body": {"model": "m", "input": ["a"]}}, "[a]", None),
    ],
)
def test_arguments_are_what_tells_one_call_from_the_next(given, arguments, tool):
    assert input_in_brief(given) == (arguments, tool)


def test_a_long_value_is_cut_short_and_leaves_room_for_the_next():
    value = {"text": "word\n" * 2_000_000, "items": [[list(range(99))] * 99] * 99, "status": "lost"}
    arguments, (result, _) = input_in_brief(value).arguments, result_in_brief(value)
    assert arguments.endswith("status=lost")
    assert result.endswith("status: lost")
    assert len(arguments) <= ARGUMENTS_ROOM
    assert len(result) <= RESULT_ROOM
