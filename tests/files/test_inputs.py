"""A file of inputs, in each form that people save one."""

import io

import pytest

from branchline import BadInput
from branchline.application.process.limits import Limits
from branchline.files.inputs import read_inputs

SCHEMA = {
    "type": "object",
    "properties": {
        "order_id": {"type": "string"},
        "count": {"anyOf": [{"type": "integer"}, {"type": "null"}]},
        "urgent": {"type": "boolean"},
        "tags": {"type": "array"},
    },
    "required": ["order_id"],
    "additionalProperties": False,
}
INPUTS = [
    {"order_id": "007", "count": 2, "urgent": True, "tags": ["é"], "expected": "yes"},
    {"order_id": "a,\nb"},
]
FIRST = '{"order_id": "007", "count": 2, "urgent": true, "tags": ["é"], "expected": "yes"}'
SECOND = '{"order_id": "a,\\nb"}'


def read(text, schema=SCHEMA, encoding="utf-8"):
    warned = []
    file = io.BytesIO(text.encode(encoding))
    found = read_inputs(file, None, schema, Limits(), lambda *one: warned.append(one))
    return [one.value for one in found], warned


@pytest.mark.parametrize(
    "text",
    [
        f"{FIRST}\n\n{SECOND}\n",
        f"[{FIRST},\n{SECOND}]",
        f'{{"inputs": [{FIRST}, {SECOND}]}}',
        'order_id,count,urgent,tags,expected\n007,2,true,"[""é""]",yes\n"a,\nb",,,,\n',
        'Order ID;Count;Urgent;Tags;Expected\r\n="007";2,0;TRUE;["é"];yes\r\n;;\r\n"a,\nb";;;;\r\n',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_every_form_gives_the_same_inputs(text, encoding):
    assert read(text, encoding=encoding) == (INPUTS, [])


def test_a_title_and_a_column_that_the_workflow_does_not_take_are_left_out_with_a_warning():
    found, warned = read("Golden set\norder_id,owner\n1,me\nTotal,\n")
    assert found == [{"order_id": "1"}, {"order_id": "Total"}]
    assert [line for line, _ in warned] == [1, 3, 4, 4]


def test_with_no_schema_the_first_line_is_the_header_and_cells_are_text():
    assert read("\na;b\n1;x, y, z\n", None) == ([{"a": "1", "b": "x, y, z"}], [])
    assert read('{"all": [{"a": 1}]}', None) == ([{"all": [{"a": 1}]}], [])


@pytest.mark.parametrize(
    ("text", "told"),
    [
        (f'{FIRST}\n{{"order_id": \n{SECOND}\n', "line 2: .*not valid JSON"),
        (f"{FIRST}\n\n7\n", "line 3: An input is an object"),
        (f'[{FIRST},\n{{"count": 1}}]', "line 2: .*order_id"),
        (f'{FIRST}\n{{"order_id": "1", "cuont": 1}}', "line 2: .*cuont"),
        ('order_id,count\n1,2\n2,"1,234"\n', "line 3, count: '1,234' is not a number"),
        ("order_id,count\n1,1.000\n", "line 2, count: .*grouped"),
        ("order_id,count\n1,1.23457E+15\n", "line 2, count: .*rounded"),
        ("order_id;count\n1;2,0\n2;3.0\n", "line 3, count: .*a comma and others with a point"),
        ("order_id,urgent\n1,maybe\n", "line 2, urgent: .*neither true nor false"),
        ("order_id,Order ID\n1,2\n", "line 2: .*one column"),
        ("name,age\n1,2\n", "line 1: .*column named order_id or count"),
    ],
)
def test_a_bad_line_is_named(text, told):
    with pytest.raises(BadInput, match=told):
        read(text)
