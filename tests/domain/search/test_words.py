import pytest

from branchline.domain.errors import LimitExceeded
from branchline.domain.search.matches import excerpt_of
from branchline.domain.search.texts import lines_in, said_in
from branchline.domain.search.words import Search, fold, marks_by_term


def terms_in(text):
    return set(marks_by_term([("a", text)]))


def test_a_term_has_each_of_its_texts_once_however_they_spell_it():
    found = marks_by_term([("a", "cat, (cat) cat-dog"), ("b", "dog. x-dog"), ("c", "--")])
    expected = {"cat": "a", "dog": "ab", "cat-dog": "a", "x": "b", "x-dog": "b"}
    assert {term: "".join(sorted(marks)) for term, marks in found.items()} == expected


def marked(text, wanted):
    parts = excerpt_of(text, Search(wanted))
    return "".join(f"[{one.text}]" if one.is_match else one.text for one in parts)


@pytest.mark.parametrize(
    ("wanted", "shown"),
    [
        ("a1", "get_shipping([A1]) and not A10"),
        ("ord-1042", "Refund [ORD_1042], not ORD-10420."),
        ("1042", "Refund ORD-[1042]."),
        ("cafe ZOE", "[Café] de [Zoë]"),
        ("straße lodz", "[STRASSE] in [Łódź]"),
        ("ΟΔΟΣ", "η [οδός]"),
        ("退款申请", "客户的[退款申请]已通过"),
        ("ガス", "都市[ガス]です"),
        ("A1订单", "查询[A1订单]状态"),
        ("주문", "[주문]이 취소됨"),
        ("किताब", "यह [किताब] है"),
        ("🚀", "Go[🚀]!"),
        ("was lost", "It was late, then it [was lost]."),
        ('"lost" OR (x*) -y', "[y] and [x] [or] [lost]"),
        ("f" * 70, f"a [{'f' * 90}] b"),
    ],
)
def test_a_search_finds_and_marks_its_words(wanted, shown):
    text, search = shown.replace("[", "").replace("]", ""), Search(wanted)
    assert {term for word in search.words for term in word.terms} <= terms_in(text)
    assert search.words_in(fold(text)) == set(search.words)
    assert marked(text, wanted) == shown


@pytest.mark.parametrize(
    ("wanted", "text"),
    [("A1", "A10"), ("ORD-1042", "ORD-7 1042"), ("退款", "退还货款"), ("カス", "ガス")],
)
def test_a_word_is_matched_whole(wanted, text):
    [word] = Search(wanted).words
    assert not set(word.terms) <= terms_in(text)
    assert not word.pattern.search(fold(text))


def test_other_spellings_of_the_same_letters_are_the_same():
    assert terms_in("ｶﾞｽ Ａ１ e\u0301te\u0301") == terms_in("ガス A1 été")  # noqa: RUF001


def test_an_excerpt_is_short_and_begins_and_ends_between_words():
    shown = marked("before " * 100 + "needle" + " after" * 100, "needle")
    assert shown.startswith("…before ")
    assert shown.endswith(" after…")
    assert "[needle]" in shown
    assert len(shown) < 170


def test_too_long_a_search_is_refused():
    with pytest.raises(LimitExceeded, match="at most 500 characters"):
        Search("a " * 251)


def test_keys_envelopes_files_and_vectors_are_not_text():
    call = {"id": "c1", "type": "function", "function": {"arguments": '{"order": "\\u00c91"}'}}
    reply = {"role": "assistant", "content": "Hi", "tool_calls": [call]}
    values = [
        {
            "object": "chat.completion",
            "id": "x",
            "choices": [{"message": reply, "finish_reason": "stop"}],
        },
        {"id": 7, "role": "admin", "ok": True, "vector": [0.5] * 64},
        "data:image/png;base64,AAAA",
    ]
    assert lines_in(values) == ["Hi", "É1", "7", "admin"]


def test_the_engines_bookkeeping_is_not_text():
    error = {"workflowId": "wf_1", "type": "KeyError", "message": "gone", "attempt": 1}
    data = {"inputHash": "abc", "attempt": 2, "message": 4, "output": "done", "error": error}
    assert lines_in(said_in(data, executed=True)) == ["done", "KeyError", "gone"]
