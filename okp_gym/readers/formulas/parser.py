"""Formulas and conditions, from text to a tree. Only the operators listed here exist, and nothing is run as code."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

MOST_CHARACTERS = 2000
_MOST_NESTING = 30
_MOST_DEPTH = 100

COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
ARITHMETIC = ("+", "-", "*", "/", "//", "%", "**", "date")
# How tightly each operator binds, as in Python.
_BINDING = {"or": 1, "and": 2, **dict.fromkeys((*COMPARISONS, "in", "not"), 4), "+": 5, "-": 5}
_BINDING |= {**dict.fromkeys(("*", "/", "//", "%"), 6), "**": 8}
_NOT_BINDING = 3
_SIGN_BINDING = 7
_SYNONYMS = {"=": "==", "<>": "!=", "&": "and", "&&": "and", "|": "or", "||": "or", "~": "not", "!": "not"}
_TOKEN = re.compile(
    r"""\s*(?:
        `(?P<quoted_name>[^`]+)`
      | (?P<text>'[^']*'|"[^"]*")
      | (?P<date>\d{4}-\d\d-\d\d|\d\d?/\d\d?/\d{4})(?!\d)
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)(?![\w.])
      | (?P<name>[^\W\d]\w*(?:\.\w+)*)
      | (?P<symbol>\*\*|//|==|!=|<=|>=|<>|&&|\|\||[-+*/%<>=&|~!()\[\],])
    )""",
    re.VERBOSE,
)


class FormulaError(ValueError):
    """The text is no formula, or asks for what its columns cannot give."""


@dataclass(frozen=True)
class Column:
    name: str


@dataclass(frozen=True)
class Number:
    text: str


@dataclass(frozen=True)
class Text:
    text: str


@dataclass(frozen=True)
class Operation:
    """`operator` is one of the arithmetic or the comparisons, or "and", "or", "not", "one of" or "contains"."""

    operator: str
    operands: tuple["Node", ...]
    depth: int


Node = Column | Number | Text | Operation


class _Token(NamedTuple):
    kind: str
    text: str


@lru_cache(maxsize=64)
def parse(text: str) -> Node:
    if len(text) > MOST_CHARACTERS:
        raise FormulaError(f"it is too long, with more than {MOST_CHARACTERS:,} characters")
    parser = _Parser(list(_tokens(text)))
    tree = parser.expression(0)
    parser.expect("")
    if not columns_in(tree):
        raise FormulaError("it names no column")
    return tree


def parsed_or_none(text: object) -> Node | None:
    try:
        return parse(str(text))
    except FormulaError:
        return None


def columns_in(node: Node) -> list[str]:
    return list(dict.fromkeys(part.name for part in _parts(node) if isinstance(part, Column)))


def columns_compared_as_written(node: Node) -> set[str]:
    """The columns whose spelling may matter, as that of 007 does beside '007'."""
    names = set()
    for part in _parts(node):
        if isinstance(part, Operation) and part.operator in ("==", "!=", "one of", "contains"):
            columns = {operand.name for operand in part.operands if isinstance(operand, Column)}
            if len(columns) > 1 or any(isinstance(one, Text) or is_long_integer(one) for one in part.operands):
                names |= columns
    return names


def is_long_integer(node: Node) -> bool:
    """Whether it is an id with more digits than a float holds."""
    return isinstance(node, Number) and node.text.isdigit() and len(node.text) > 15


def _parts(node: Node) -> Iterator[Node]:
    yield node
    if isinstance(node, Operation):
        for operand in node.operands:
            yield from _parts(operand)


def _tokens(text: str) -> Iterator[_Token]:
    text = text.rstrip()
    position = 0
    while position < len(text):
        found = _TOKEN.match(text, position)
        if not found or not found.lastgroup:
            raise FormulaError(
                f"{text[position:].strip()[:20]!r} is not understood. Put a column's name in `backticks` unless it is "
                "one word, and text, dates and lengths in 'quotes'"
            )
        position = found.end()
        kind = found.lastgroup
        word = found[kind]
        if kind == "date":
            raise FormulaError(f"{word} would be arithmetic. Put a date in quotes, as '{word}'")
        if kind == "symbol" or (kind == "name" and word.lower() in ("and", "or", "not", "in")):
            yield _Token("symbol", _SYNONYMS.get(word, word.lower()))
        elif kind == "name" and word.lower() in ("true", "false"):
            yield _Token("number", "1" if word.lower() == "true" else "0")
        else:
            yield _Token(kind, word)


def _operation(operator: str, *operands: Node) -> Operation:
    depth = 1 + max(operand.depth if isinstance(operand, Operation) else 0 for operand in operands)
    if depth > _MOST_DEPTH:
        raise FormulaError(f"it is too deep, with more than {_MOST_DEPTH} operations one upon another")
    return Operation(operator, operands, depth)


class _Parser:
    """Precedence climbing: each call takes the operators that bind more tightly than the one before it."""

    def __init__(self, tokens: list[_Token]) -> None:
        self._tokens = [*tokens, _Token("symbol", "")]
        self._position = 0
        self._nesting = 0

    def expression(self, binding: int) -> Node:
        self._nesting += 1
        if self._nesting > _MOST_NESTING:
            raise FormulaError(f"it is too deep, with more than {_MOST_NESTING} levels of nesting")
        left = self._operand()
        while _BINDING.get(self._next_symbol() or "", 0) > binding:
            operator = self._take().text
            if operator in COMPARISONS:
                left = self._comparisons(left, operator)
            elif operator == "in":
                left = self._membership(left)
            elif operator == "not":
                self.expect("in")
                left = _operation("not", self._membership(left))
            else:
                # A power's right side comes first, and may have a sign.
                right = self.expression(_SIGN_BINDING if operator == "**" else _BINDING[operator])
                left = _operation(operator, left, right)
        self._nesting -= 1
        return left

    def expect(self, symbol: str) -> None:
        if self._next_symbol() != symbol:
            raise self._unexpected(self._take())
        self._take()

    def _comparisons(self, left: Node, operator: str) -> Node:
        """Parse a comparison, or a chain of them: a < b < c means a < b and b < c."""
        right = self.expression(_BINDING["=="])
        chain = _operation(operator, left, right)
        while self._next_symbol() in COMPARISONS:
            # The middle stands twice in the tree, so chains within chains would double its size at each level.
            if any(isinstance(part, Operation) and part.operator not in ARITHMETIC for part in _parts(right)):
                raise FormulaError("a condition cannot stand in the middle of a chain of comparisons")
            left = right
            operator = self._take().text
            right = self.expression(_BINDING["=="])
            chain = _operation("and", chain, _operation(operator, left, right))
        return chain

    def _membership(self, left: Node) -> Node:
        if self._next_symbol() not in ("(", "["):
            right = self._operand()
            if not (isinstance(left, Text) and isinstance(right, Column)):
                raise FormulaError("`in` takes a list, as in x in ('a', 'b'), or looks for text, as in 'a' in x")
            return _operation("contains", right, left)
        choices = self._list()
        if any(isinstance(part, Operation) and part.operator not in ARITHMETIC for part in _parts(left)):
            raise FormulaError("a condition cannot be looked up in a list")
        return _operation("one of", left, *choices)

    def _operand(self) -> Node:
        token = self._take()
        if token.kind == "name" and self._next_symbol() == "(":
            return self._date(token.text)
        if token.kind in ("name", "quoted_name"):
            return Column(token.text)
        if token.kind == "number":
            return Number(token.text)
        if token.kind == "text":
            return Text(token.text[1:-1])
        if token.text == "(":
            inner = self.expression(0)
            self.expect(")")
            return inner
        if token.text == "not":
            return _operation("not", self.expression(_NOT_BINDING))
        if token.text in ("+", "-"):
            return _operation("*", Number(f"{token.text}1"), self.expression(_SIGN_BINDING))
        raise self._unexpected(token)

    def _date(self, function: str) -> Node:
        if function.lower() != "date":
            raise FormulaError(f"there are no functions such as {function}(), but only date(). Prepare a DataFrame")
        parts = self._list()
        if len(parts) != 3:
            raise FormulaError("date() takes a year, a month and a day")
        return _operation("date", *parts)

    def _list(self) -> list[Node]:
        closing = ")" if self._take().text == "(" else "]"
        entries = [self.expression(_BINDING["=="])]
        while self._next_symbol() == ",":
            self._take()
            if self._next_symbol() != closing:
                entries.append(self.expression(_BINDING["=="]))
        self.expect(closing)
        return entries

    def _next_symbol(self) -> str | None:
        """Return the symbol that comes next: None if something else does, and empty at the end."""
        token = self._tokens[self._position]
        return token.text if token.kind == "symbol" else None

    def _take(self) -> _Token:
        token = self._tokens[self._position]
        self._position = min(self._position + 1, len(self._tokens) - 1)
        return token

    def _unexpected(self, token: _Token) -> FormulaError:
        if not token.text:
            return FormulaError("it ends too soon")
        problem = f"{token.text[:20]!r} is out of place"
        if token.text.lower() == "is":
            return FormulaError(f"{problem}. Test for a blank cell with == ''")
        if token.kind == "name":
            return FormulaError(f"{problem}. Put a name with spaces in `backticks`")
        return FormulaError(problem)
