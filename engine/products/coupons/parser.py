"""Parses a coupon formula. It is never evaluated as Python.

test     = sum { ("<" | "<=" | ">" | ">=" | "==" | "!=") sum }
sum      = product { ("+" | "-") product }
product  = signed { ("*" | "/") signed }
signed   = "-" signed | number | name | function "(" test { "," test } ")" | "(" test ")"
         | "cms(" tenor ")" | "fx(" pair ")"
"""

import difflib
import re
from collections.abc import Iterator
from typing import NamedTuple

from schemas.base import MAX_YEARS, InputError, Loc, tenor_years
from schemas.fx import is_pair

MAX_DEPTH = 32
NAMES = ("rate", "previous_rate", "previous")
DAILY = "share_of_days"

_LARGEST_NUMBER = 1e9
_ARGUMENTS = {"min": (2, 100), "max": (2, 100), "abs": (1, 1), "where": (3, 3), DAILY: (1, 1)}
_OPERATORS_BY_PRECEDENCE = {"test": ("<", "<=", ">", ">=", "==", "!="), "sum": ("+", "-"), "product": ("*", "/")}
_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[A-Za-z_][A-Za-z_0-9]*)"""
    r"""|(?P<text>"[^"]*"|'[^']*')|(?P<symbol>[<>=!]=|[-+*/(),<>])|(?P<end>\Z)|(?P<other>.))""",
    re.DOTALL,
)


class Node(NamedTuple):
    """One part of a parsed formula.

    kind: "number", "cms" or "fx" (each with `text`), "negative", a name, a function, or one of "test", "sum" and
    "product", which have `operators` between their parts.
    """

    kind: str
    parts: tuple["Node", ...] = ()
    operators: tuple[str, ...] = ()
    text: str = ""

    @property
    def is_test(self) -> bool:
        """Whether this is a comparison, or comparisons multiplied for "and" and added for "or"."""
        return self.kind == "test" or (
            bool(self.operators) and set(self.operators) <= {"*", "+"} and all(part.is_test for part in self.parts)
        )

    def uses(self, kind: str) -> bool:
        """Whether a node of that kind occurs anywhere in this one."""
        return any(node.kind == kind for node, _ in self.walk())

    def walk(self, is_daily: bool = False) -> Iterator[tuple["Node", bool]]:
        """Every node, and whether it is counted daily."""
        yield self, is_daily
        for part in self.parts:
            yield from part.walk(is_daily or self.kind == DAILY)


class LinearCoupon(NamedTuple):
    """The coupon gearing x rate + spread."""

    gearing: float
    spread: float


def linear_in_rate(node: Node) -> LinearCoupon | None:
    """A formula as a linear function of `rate`; None if it is anything else."""
    if node.kind in ("number", "rate"):
        return LinearCoupon(0.0, float(node.text)) if node.kind == "number" else LinearCoupon(1.0, 0.0)
    parts = [linear for part in node.parts if (linear := linear_in_rate(part)) is not None]
    if node.kind not in ("negative", "sum", "product") or len(parts) < len(node.parts):
        return None
    gearing, spread = parts[0]
    if node.kind == "negative":
        return LinearCoupon(-gearing, -spread)
    for operator, other in zip(node.operators, parts[1:], strict=True):
        if operator in "+-":
            sign = 1 if operator == "+" else -1
            gearing, spread = gearing + sign * other.gearing, spread + sign * other.spread
        elif operator == "*" and not (gearing and other.gearing):
            gearing, spread = gearing * other.spread + spread * other.gearing, spread * other.spread
        elif operator == "/" and not other.gearing and other.spread:
            gearing, spread = gearing / other.spread, spread / other.spread
        else:
            return None
    return LinearCoupon(gearing, spread) if abs(gearing) + abs(spread) < _LARGEST_NUMBER else None


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


def parse_formula(text: str, loc: Loc) -> Node:
    """The tree of a formula. A mistake is an `InputError` at `loc` that gives its column."""
    parser = _Parser(text, loc)
    formula = parser.operations(0, 0)
    parser.expect("", "an operator or the end")
    return formula


class _Parser:
    def __init__(self, text: str, loc: Loc) -> None:
        self._loc = loc
        kinds = ((match.lastgroup or "end", match) for match in _TOKEN.finditer(text))
        self._tokens = [_Token(kind, match[kind], match.start(kind) + 1) for kind, match in kinds][::-1]

    def operations(self, precedence: int, depth: int) -> Node:
        if precedence == len(_OPERATORS_BY_PRECEDENCE):
            return self._signed(depth + 1)
        kind, symbols = list(_OPERATORS_BY_PRECEDENCE.items())[precedence]
        parts = [self.operations(precedence + 1, depth)]
        operators = []
        while self._tokens[-1].text in symbols:
            operators.append(self._tokens.pop().text)
            parts.append(self.operations(precedence + 1, depth))
        return Node(kind, tuple(parts), tuple(operators)) if operators else parts[0]

    def expect(self, text: str, wanted: str) -> None:
        if (token := self._tokens.pop()).text != text:
            raise self._unexpected(token, wanted)

    def _signed(self, depth: int) -> Node:
        token = self._tokens.pop()
        if depth > MAX_DEPTH:
            raise self._error(token, f"The formula nests more than {MAX_DEPTH} deep. Simplify it.")
        if token.text == "-":
            return Node("negative", (self._signed(depth + 1),))
        if token.text == "(":
            inner = self.operations(0, depth)
            self.expect(")", "an operator or ')'")
            return inner
        if token.kind == "number":
            if float(token.text) > _LARGEST_NUMBER:
                raise self._error(token, f"{token.text[:20]} is too large. Use at most {_LARGEST_NUMBER:g}.")
            return Node("number", text=token.text)
        if token.kind != "name":
            raise self._unexpected(token, "a number, a name or '('")
        if token.text in NAMES:
            return Node(token.text)
        if token.text not in (known := [*NAMES, "cms", "fx", *_ARGUMENTS]):
            near = difflib.get_close_matches(token.text.lower(), known, n=1)
            cure = f"Did you mean '{near[0]}'?" if near else f"The names are {', '.join(known)}."
            raise self._error(token, f"Unknown name '{token.text[:40]}'. {cure}")
        self.expect("(", f"'(' after {token.text}")
        if token.text == "fx":
            return self._exchange_rate()
        return self._swap_rate() if token.text == "cms" else self._call(token, depth)

    def _swap_rate(self) -> Node:
        token = self._tokens.pop()
        tenor = token.text[1:-1].upper()
        if token.kind != "text" or not 0 < (tenor_years(tenor) or 0) <= MAX_YEARS:
            raise self._unexpected(token, 'a tenor in quotation marks, such as "10Y"')
        self.expect(")", "')'")
        return Node("cms", text=tenor)

    def _exchange_rate(self) -> Node:
        token = self._tokens.pop()
        pair = token.text[1:-1].upper()
        if token.kind != "text" or not is_pair(pair):
            raise self._unexpected(token, 'a pair of currencies in quotation marks, such as "USDJPY"')
        self.expect(")", "')'")
        return Node("fx", text=pair)

    def _call(self, name: _Token, depth: int) -> Node:
        first = self._tokens[-1]
        parts = [self.operations(0, depth)]
        while self._tokens[-1].text == ",":
            self._tokens.pop()
            parts.append(self.operations(0, depth))
        self.expect(")", "an operator, ',' or ')'")
        least, most = _ARGUMENTS[name.text]
        if not least <= len(parts) <= most:
            wanted = least if least == most else f"{least} to {most}"
            raise self._error(name, f"{name.text} has {len(parts)} arguments. Give it {wanted}.")
        if name.text in ("where", DAILY) and not parts[0].is_test:
            raise self._error(first, f"{name.text} needs a comparison here, such as rate > 0.03.")
        if name.text == DAILY and parts[0].uses(DAILY):
            raise self._error(name, f"{DAILY} cannot hold another. Multiply the comparisons within one.")
        if name.text == DAILY and parts[0].uses("fx"):
            raise self._error(name, f"fx is fixed once a period, so {DAILY} cannot hold it. Use where in its place.")
        return Node(name.text, tuple(parts))

    def _unexpected(self, token: _Token, wanted: str) -> InputError:
        shown = "the end" if token.kind == "end" else ascii(token.text[:20])
        return self._error(token, f"Expected {wanted}, but found {shown}.")

    def _error(self, token: _Token, msg: str) -> InputError:
        return InputError(self._loc, f"At column {token.column} of the coupon: {msg}", "formula")
