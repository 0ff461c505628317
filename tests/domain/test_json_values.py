import enum
import sys

import pytest

from branchline.domain.errors import BadInput, LimitExceeded
from branchline.domain.json_values import checked, decode, encode, footprint


@pytest.mark.parametrize(
    ("value", "field"),
    [
        ({"a": [1, float("nan")]}, "data.a[1]"),
        ([{"two words": float("-inf")}], 'data[0]["two words"]'),
        ({"a": {"b": "x\ud800"}}, "data.a.b"),
        ({"\udfff": 1}, 'data["\\udfff"]'),
        ({"a": {1: 2}}, "data.a"),
        ({"a": {1, 2}}, "data.a"),
        (b"bytes", "data"),
    ],
)
def test_what_is_not_json_is_refused_by_its_path(value, field):
    with pytest.raises(BadInput) as refused:
        checked(value, "data", 10)
    assert refused.value.field == field
    assert str(refused.value).encode()


@pytest.mark.parametrize("value", [2**200, -(2**64), 1.0, -0.0, 1e22, 5e-324, True, "\x00", "😀"])
def test_a_value_survives_encoding_with_its_type(value):
    assert repr(decode(encode(checked([value], "data", 10)))) == repr([value])


def test_subclasses_become_plain_values():
    colour = enum.Enum("Colour", {"RED": "red"}, type=str).RED
    assert (
        repr(checked({colour: (enum.IntEnum("Level", "LOW").LOW,)}, "data", 10)) == "{'red': [1]}"
    )


def test_nesting_is_allowed_up_to_the_limit():
    assert checked([[[1]]], "data", 3) == [[[1]]]
    with pytest.raises(LimitExceeded):
        checked([[[[1]]]], "data", 3)


def test_a_circular_value_is_refused():
    loop = []
    loop.append(loop)
    with pytest.raises(LimitExceeded):
        checked(loop, "data", 200)


def test_an_integer_too_long_to_print_is_refused():
    with pytest.raises(LimitExceeded):
        checked(10**4000, "data", 1)


def _deep_size(value):
    inner = [*value, *value.values()] if isinstance(value, dict) else value
    return sys.getsizeof(value) + sum(map(_deep_size, inner if isinstance(inner, list) else ()))


@pytest.mark.parametrize(
    "value",
    [
        [{"a": n} for n in range(1000, 2000)],
        [[n] for n in range(1000, 2000)],
        [f"s{n}" for n in range(1000)],
        {f"k{n}": n / 3 for n in range(1000)},
        ["x" * 10_000 + "😀"],
    ],
    ids=["objects", "lists", "texts", "keys", "wide"],
)
def test_the_footprint_is_never_far_below_the_real_size(value):
    assert footprint(encode(value)) >= 0.75 * _deep_size(decode(encode(value)))
