"""From an expression's text to its syntax tree, by cel-python's grammar."""

import re
from functools import cache
from typing import TYPE_CHECKING, Any

from branchline.domain.errors import quoted
from branchline.domain.execution.expressions.errors import Malformed
from branchline.domain.execution.expressions.functions import FUNCTIONS
from branchline.domain.execution.expressions.syntax import (
    MAX_DEPTH,
    Call,
    Literal,
    Member,
    Name,
    Node,
)
from branchline.domain.execution.expressions.tokens import CONSTANTS, Token, tokens_of

if TYPE_CHECKING:
    from lark import Lark

_STEP = re.compile(r"""\.([A-Za-z_]\w*)|\[(?:(\d{1,9})|"([^"\\\n\r]*)"|'([^'\\\n\r]*)')\]""", re.A)
_PLAIN_PATH = re.compile(rf"([A-Za-z_]\w*)(?:{_STEP.pattern}){{0,{MAX_DEPTH - 1}}}", re.A)
_NAMESPACES = (Name("math"), Name("lists"))
_OPERATORS = {
    "conditionalor": "||",
    "conditionaland": "&&",
    "relation_lt": "<",
    "relation_le": "<=",
    "relation_gt": ">",
    "relation_ge": ">=",
    "relation_eq": "==",
    "relation_ne": "!=",
    "relation_in": "in",
    "addition_add": "+",
    "addition_sub": "-",
    "multiplication_mul": "*",
    "multiplication_div": "/",
    "multiplication_mod": "%",
}
# With one child, each of these rules stands for that child.
_TRANSPARENT = {
    *("expr", "conditionalor", "conditionaland", "relation", "addition", "multiplication"),
    *("unary", "member", "primary", "paren_expr"),
}


def parse(source: str) -> Node:
    if not source:
        raise Malformed("the expression is empty")
    return _plain_path(source) or _node(_tree(source), MAX_DEPTH)


def _plain_path(source: str) -> Node | None:
    """Most expressions are paths, and a process that meets no others never builds the parser."""
    found = _PLAIN_PATH.fullmatch(source)
    if not found or found[1] in CONSTANTS or found[1] == "in":
        return None
    node: Node = Name(found[1])
    for step in _STEP.finditer(source, found.end(1)):
        key = int(step[2]) if step[2] else step[1] or step[3] or step[4] or ""
        node = Member(node, Literal(key))
    return node


@cache
def _grammar() -> tuple["Lark", dict[str, str]]:
    """The parser and its names for symbols. Threads share it: each parse has its own stack."""
    from celpy.celparser import CELParser

    parser = CELParser().CEL_PARSER
    assert parser is not None
    return parser, {t.pattern.value: t.name for t in parser.terminals if t.pattern.type == "str"}


def _tree(source: str) -> Any:
    import lark

    parser, symbols = _grammar()
    parsing = parser.parse_interactive("")
    for token in _without_trailing_commas(list(tokens_of(source))):
        # The grammar treats all literals alike, so one terminal carries any decoded value.
        terminal = {"literal": "INT_LIT", "word": "IDENT"}.get(token.kind)
        fed = lark.Token(terminal or symbols.get(token.text, "UNKNOWN"), token.text)
        fed.value = token.value
        try:
            parsing.feed_token(fed)
        except lark.UnexpectedToken:
            raise Malformed(
                f"unexpected {quoted(token.text)} at character {token.offset + 1}"
            ) from None
    try:
        return parsing.feed_token(lark.Token("$END", ""))
    except lark.UnexpectedToken:
        raise Malformed("the expression ends too early") from None


def _without_trailing_commas(tokens: list[Token]) -> list[Token]:
    """CEL allows one at the end of a list or a map, and this grammar does not."""
    following = [token.text for token in tokens[1:]] + [""]
    return [
        token
        for token, after in zip(tokens, following, strict=False)
        if token.text != "," or after not in ("]", "}")
    ]


def _node(tree: Any, room: int) -> Node:
    if room == 0:
        raise Malformed(f"an expression may be nested at most {MAX_DEPTH} levels deep")
    while tree.data in _TRANSPARENT and len(tree.children) == 1:
        tree = tree.children[0]

    def call(function: str, operands: list[Any]) -> Call:
        return Call(function, tuple([_node(operand, room - 1) for operand in operands]))

    match str(tree.data), tree.children:
        case "literal", [token]:
            return Literal(token.value)
        case "ident" | "dot_ident", [name]:
            return Name(str(name))
        case "member_dot", [owner, name]:
            return Member(_node(owner, room - 1), Literal(str(name)))
        case "member_index", [owner, key]:
            return Member(_node(owner, room - 1), _node(key, room - 1))
        case "ident_arg" | "dot_ident_arg", [name, *arguments]:
            return call(str(name), _listed(arguments))
        case "member_dot_arg", [owner, name, *arguments]:
            method = call(f".{name}", [owner, *_listed(arguments)])
            receiver = method.arguments[0]
            if isinstance(receiver, Name) and receiver in _NAMESPACES:
                return _namespaced(receiver.name, method)
            return method
        case "list_lit", items:
            return call("[]", _listed(items))
        case "map_lit", entries:
            return call("{}", _listed(entries))
        case "expr", operands:
            return call("?:", operands)
        case "unary", [sign, operand]:
            return _folded(call("!" if sign.data == "unary_not" else "-_", [operand]))
        case "conditionalor" | "conditionaland" as rule, operands:
            return call(_OPERATORS[rule], operands)
        case "relation" | "addition" | "multiplication", [left, right]:
            return call(_OPERATORS[left.data], [left.children[0], right])
    raise Malformed("protocol buffer messages are not supported; write a map instead")


def _listed(optional: list[Any]) -> list[Any]:
    return list(optional[0].children) if optional else []


def _namespaced(namespace: str, method: Call) -> Call:
    """A variable may be called `lists` too, so only the namespace's own functions are taken."""
    name = namespace + method.function
    return Call(name, method.arguments[1:]) if name in FUNCTIONS else method


def _folded(call: Call) -> Node:
    """A negative number is a literal, so that it is exact at any size."""
    match call:
        case Call("-_", (Literal(value),)) if type(value) in (int, float):
            return Literal(-value)
    return call
