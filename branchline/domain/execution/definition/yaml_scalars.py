"""What a YAML scalar means. Only JSON's types exist, so `no`, `12:30` and dates are text."""

import re

from yaml import ScalarEvent

from branchline.domain.errors import quoted
from branchline.domain.json_values import MAX_DIGITS, Json

CORE_TAG = "tag:yaml.org,2002:"

_WORDS: dict[str, Json] = {
    **dict.fromkeys(("", "~", "null", "Null", "NULL")),
    **dict.fromkeys(("true", "True", "TRUE"), True),
    **dict.fromkeys(("false", "False", "FALSE"), False),
}
# A leading zero is octal in YAML 1.1 and decimal in 1.2. As text, it loses nothing.
_INTEGER = re.compile(r"[-+]?(?:0|[1-9][0-9]*)|0x[0-9a-fA-F]+|0o[0-7]+")
_FLOAT = re.compile(r"[-+]?(?:\.[0-9]+|(?:0|[1-9][0-9]*)(?:\.[0-9]*)?)(?:[eE][-+]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[-+]?\.(?:inf|Inf|INF)|\.(?:nan|NaN|NAN)")
_TAGGED = {"null": type(None), "bool": bool, "int": int, "float": float}


def scalar_value(event: ScalarEvent) -> Json:
    """Raises ValueError, with a message, for a tag that does not apply."""
    if event.tag is None:
        return event.value if event.style else _plain(event.value)
    tag = event.tag.removeprefix(CORE_TAG)
    if tag in ("str", "!"):
        return event.value
    if tag not in _TAGGED:
        raise ValueError(unknown_tag(event.tag))
    value = _plain(event.value)
    if type(value) is not _TAGGED[tag] and (tag, type(value)) != ("float", int):
        raise ValueError(f"{quoted(event.value)} is not a !!{tag}.")
    return value


def unknown_tag(tag: str) -> str:
    return (
        f"The tag {quoted(tag.replace(CORE_TAG, '!!'))} is not supported: a definition holds only "
        "JSON values. Put text that starts with ! in quotes."
    )


def _plain(text: str) -> Json:
    if text in _WORDS:
        return _WORDS[text]
    if text[0] not in "0123456789+-.":
        return text
    if _INTEGER.fullmatch(text):
        # Cut short so that it parses, it is still long enough to be refused later with its path.
        return int(text if text[:2] in ("0x", "0o") else text[: MAX_DIGITS + 2], 0)
    if _FLOAT.fullmatch(text):
        return float(text)
    return float(text.replace(".", "")) if _NOT_FINITE.fullmatch(text) else text
