"""Random well-typed expressions have the same value here as in cel-python's evaluator."""

import json
import sys

import celpy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from branchline.domain.execution.expressions import ExpressionError, compile_template

NAMES = {"n": 7, "s": "héllo", "l": [3, -1, 0]}
# Each capital letter is a hole for an expression of that type. The leaves come first.
FORMS = {
    "I": (
        ["0", "1", "(-3)", "n", "9223372036854775807"],
        [
            *("(I + I)", "(I - I)", "(I * I)", "(I / I)", "(I % I)", "(I + I * I)"),
            *("size(S)", "size(L)", "(B ? I : I)"),
        ],
    ),
    "B": (
        ["true", "false"],
        ["(I < I)", "(I == I)", "(S <= S)", "(B && B)", "(B || B && B)", "(!B)", "s.contains(S)"],
    ),
    "S": (["''", "'l'", "s"], ["(S + S)", "(B ? S : S)"]),
    "L": (["l", "[1, 2]"], ["(L + L)", "l.map(x, x * n)", "l.filter(x, x < n - 5)"]),
}


@st.composite
def expressions(draw, kind, depth):
    leaves, branches = FORMS[kind]
    form = draw(st.sampled_from(branches + leaves[:2] if depth else leaves))
    return "".join(draw(expressions(c, depth - 1)) if c in FORMS else c for c in form)


@pytest.fixture(scope="module")
def environment():
    # cel-python raises the limit for the whole process, which would hide overflows in other tests.
    limit = sys.getrecursionlimit()
    made = celpy.Environment()
    sys.setrecursionlimit(limit)
    return made


def theirs(environment, source):
    names = {name: celpy.json_to_cel(value) for name, value in NAMES.items()}
    try:
        value = environment.program(environment.compile(source)).evaluate(names)
    except celpy.CELEvalError:
        return "error"
    return json.dumps(value, cls=celpy.CELJSONEncoder)


def ours(source):
    try:
        return json.dumps(compile_template("${{ " + source + " }}").render(NAMES))
    except ExpressionError:
        return "error"


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(source=st.sampled_from("IIBBSL").flatmap(lambda kind: expressions(kind, 3)))
def test_both_evaluators_agree(environment, source):
    assert ours(source) == theirs(environment, source)
