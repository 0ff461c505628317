import gzip
import io
import json

import pytest

from branchline.adapters.files import text
from branchline.adapters.files.json_records import read_records
from branchline.domain.errors import BadInput, BranchlineError, LimitExceeded

VALUES = [{"text": "é\u2028\x85😀\0", "big": 2**200}, {"list": [True, None, -1.5e-7, "]\\"]}]
FIRST, SECOND = (json.dumps(value, ensure_ascii=False) for value in VALUES)


def read(content, encoding=None, max_size=10**6):
    return list(read_records(io.BytesIO(content), encoding, max_size))


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_encodings_and_line_ends_read_alike(encoding, mark, line_end):
    records = read((mark + line_end.join(["", FIRST, " ", SECOND])).encode(encoding))
    assert [(record.line, record.value) for record in records] == [(2, VALUES[0]), (4, VALUES[1])]


@pytest.mark.parametrize(
    ("content", "lines"),
    [
        (f"{FIRST}\r\n\ufeff{SECOND}\r\n\x1a", [1, 2]),
        (json.dumps(VALUES), [1, 1]),
        (json.dumps(VALUES, indent=2), [2, 6]),
        (f"[\n{FIRST},\n{SECOND},\n]", [2, 3]),
        ("\n".join(json.dumps(value, indent=2) for value in VALUES), [1, 5]),
    ],
    ids=["joined files", "array", "pretty array", "trailing comma", "pretty objects"],
)
def test_where_the_pieces_are_cut_makes_no_difference(content, lines, monkeypatch):
    for size in range(4, 70):
        monkeypatch.setattr(text, "_CHUNK_BYTES", size)
        records = read(content.encode())
        assert [record.value for record in records] == VALUES
        assert [record.line for record in records] == lines


def test_array_on_one_line_is_not_read_ahead():
    file = io.BytesIO(json.dumps([{"n": n} for n in range(100_000)]).encode())
    records = read_records(file, None, 10**6)
    assert next(records).value == {"n": 0}
    assert file.tell() < len(file.getvalue()) / 10


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        (b'{}\n{"a": 1,\n{"b": 2}\n', "line 2: This is not valid JSON"),
        (b'{}\n{"a": "cut', "line 2: .*Unterminated string"),
        (b'[\n{"a": 1,\n "b": oops}]', "line 3: .*oops"),
        (b"[{},\n{}\n{}]", "line 3: Expected a comma"),
        (b"[{},\n{}", "line 2: The array is not closed"),
        (b"[{}]\n[{}]", "line 2: There is more"),
        (b'{}\n{"data": {"a": 1, "a": 2}}', "line 2: The key 'a' is twice"),
        (b'{}\n{"data": ' + b"[" * 100_000, "line 2: .*nested too deeply"),
        (b"{}\n" * 30_000 + b'{"a": "caf\xe9"}', "line 30001: Byte 0xE9 .*caf.*--encoding"),
        (b'{"a": oops, "b": "and some more text"}\n{"a": "\xe9"}', "line 1: .*oops"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "binary file"),
        (gzip.compress(b"{}"), "gzip archive"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_file_is_refused_by_line(content, problem):
    with pytest.raises(BranchlineError, match=problem):
        read(content)


def test_huge_record_is_refused_before_it_is_all_read():
    file = io.BytesIO(b'{}\n{"a": "' + b"x" * 2_000_000 + b'"}')
    with pytest.raises(LimitExceeded, match=r"line 2: .*BRANCHLINE_MAX_BODY_BYTES"):
        list(read_records(file, None, 200_000))
    assert file.tell() < 400_000


def test_stated_encoding_reads_a_code_page_but_yields_to_a_mark():
    for actual in ("cp1252", "utf-8-sig", "utf-16"):
        assert read('{"a": "café"}'.encode(actual), "cp1252")[0].value == {"a": "café"}


@pytest.mark.parametrize("name", ["klingon", "base64"])
def test_unknown_encoding_names_the_option(name):
    with pytest.raises(BadInput, match=r"^--encoding: "):
        read(b"{}", name)
