"""From a formula's text to its tree, with MATLAB's precedence."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from optsr._inputs import InputError
from optsr.formula.syntax import ALL, FUNCTIONS, REALIZATION, RECEIVER, Node, Number, Operation, Reference, Step

MAX_LENGTH = 2000  # characters
MAX_NESTING = 32  # brackets inside one another
MAX_DEPTH = 100  # operations that wait on one another

_TOKEN = re.compile(
    r"""(?P<space>(?:\s|\.\.\.[^\n]*\n?|%[^\n]*)+)
      | (?P<number>(?:\d+(?:\.(?![*/^'])\d*)?|\.\d+)(?:[eE][+-]?\d+)?[ij]?)
      | (?P<name>[A-Za-z_]\w*)
      | (?P<mark>\.[*/'^]|.)""",
    re.VERBOSE | re.ASCII | re.DOTALL,
)
_ASSIGNMENT = re.compile(r"\s*[\w.]+\s*(\([\w\s,:]*\)|\{[\w\s,:]*\})?\s*=", re.ASCII)
# What a word processor or a PDF makes of them. Each stays one character, so that places still count true.
_TYPOGRAPHY = str.maketrans("\u2018\u2019\u2032\u2212\u2013\u00a0\u2217", "'''-- *")
_HINTS = {
    "@": "write the formula as in MATLAB, with * for a product of matrices",
    '"': "write ' for the conjugate transpose, and put the whole formula in double quotes in a shell",
}
_FUNCTION_HINTS = {
    "exp": "let the phases stand for the complex factors, as in diag(theta)",
    "abs": "leave abs out, since the formula is the signal itself",
}


@dataclass(frozen=True, eq=False)
class _Token(Node):
    kind: str
    text: str
    after_space: bool


def parse(text: str) -> Node:
    """A leading `y =`, a closing semicolon and a comment are allowed, so that a line can be pasted whole."""
    if not isinstance(text, str):
        raise InputError(f"signal is {text!r}; expected a formula such as \"(Hd' + Hr'*diag(theta)*G)*w\"")
    if len(text) > MAX_LENGTH:
        raise InputError(f"signal has {len(text):,} characters; the limit is {MAX_LENGTH:,}")
    if re.search("[\0\ud800-\udfff]", text):  # which no file could keep
        raise InputError(f"signal is {text!a}; expected plain text")
    return _Parser(text.translate(_TYPOGRAPHY)).formula()


def _tokens(text: str) -> list[_Token]:
    tokens, after_space = [], False
    assignment = _ASSIGNMENT.match(text)
    for match in _TOKEN.finditer(text, assignment.end() if assignment else 0):
        if match.lastgroup != "space":
            tokens.append(_Token(text, *match.span(), str(match.lastgroup), match[0], after_space))
        after_space = match.lastgroup == "space"
    return [*tokens, _Token(text, len(text), len(text), "end", "", False)]


class _Parser:
    def __init__(self, text: str) -> None:
        self._tokens = _tokens(text)[::-1]
        self._open: list[_Token] = []
        self._end = 0  # of the last token that was taken

    def formula(self) -> Node:
        tree = self._sum()
        self._take(";")
        if self._next.kind != "end":
            raise self._unexpected("an operator or the end")
        return tree

    def _sum(self) -> Node:
        return self._chain(self._product, "+", "-")

    def _product(self) -> Node:
        return self._chain(self._factor, "*", ".*", "/", "./")

    def _chain(self, operand: Callable[[], Node], *operators: str) -> Node:
        node = operand()
        while not self._starts_a_part() and (token := self._take(*operators)):
            node = self._operation(token.text, node, (node, operand()))
        return node

    def _factor(self) -> Node:
        return self._signed(self._raised)

    def _raised(self) -> Node:
        node = self._primary()
        while token := self._take("'", ".'", "^", ".^"):
            exponent = [self._signed(self._primary)] if "^" in token.text else []
            node = self._operation(token.text, node, (node, *exponent))
        return node

    def _signed(self, operand: Callable[[], Node]) -> Node:
        signs = list(iter(lambda: self._take("+", "-"), None))
        node = operand()
        negative = sum(sign.text == "-" for sign in signs if sign) % 2
        return self._operation("negate", signs[0] or node, (node,)) if negative else node

    def _primary(self) -> Node:
        token = self._next
        if token.kind == "number":
            return Number(token.source, token.start, self._pop().end, complex(token.text.replace("i", "j")))
        if token.text in FUNCTIONS and self._tokens[-2].text == "(":
            return self._operation(FUNCTIONS[self._pop().text], token, (self._primary(),))
        if token.text == "pi":
            return Number(token.source, token.start, self._pop().end, complex(math.pi))
        if token.kind == "name":
            return self._reference()
        if token.text not in ("(", "["):
            raise self._unexpected("a name, a number or a bracket")
        self._enter()
        node = self._sum() if token.text == "(" else self._joined(";", lambda: self._joined(",", self._sum))
        self._leave()
        # A name keeps its own place, and anything else is quoted with its brackets.
        return node if isinstance(node, Reference) else replace(node, start=token.start, end=self._end)

    def _joined(self, separator: str, part: Callable[[], Node]) -> Node:
        parts = [part()]
        while self._take(separator) or (separator == "," and self._starts_a_part()):
            parts.append(part())
        return self._operation(separator, parts[0], parts) if len(parts) > 1 else parts[0]

    def _starts_a_part(self) -> bool:
        """Between square brackets a space parts `[a b]` and `[a -b]`, but not `[a - b]`."""
        token = self._next
        if not (token.after_space and self._open and self._open[-1].text == "["):
            return False
        if "\n" in token.source[self._end : token.start] and "..." not in token.source[self._end : token.start]:
            raise token.fault("a new line between square brackets starts a row in MATLAB; write ; or , on one line")
        if token.text in ("+", "-"):
            return not self._tokens[-2].after_space
        return token.kind in ("name", "number") or token.text in ("(", "[")

    def _reference(self) -> Reference:
        name, steps = self._pop(), []
        while self._next.text in ("(", "{", ".") and not self._starts_a_part():
            if self._take("."):
                if self._next.kind != "name":
                    raise self._unexpected("the name of a field")
                steps.append(Step(".", (self._pop().text,)))
                continue
            mark, indices = self._enter().text, [self._index(name, steps)]
            while self._take(","):
                indices.append(self._index(name, steps))
            self._leave()
            steps.append(Step(mark, tuple(indices)))
        return Reference(name.source, name.start, self._end, name.text, tuple(steps))

    def _index(self, name: _Token, steps: Sequence[Step]) -> str | int:
        token = self._next
        is_number = token.kind == "number" and token.text.isdigit() and int(token.text) > 0
        if (is_number or token.text in (ALL, RECEIVER, REALIZATION)) and self._tokens[-2].text in (",", ")", "}", ""):
            return int(self._pop().text) if is_number else self._pop().text
        if steps and token.text == ")":
            raise token.fault("write the formula as in MATLAB, with ' or .' or conj(...)")
        raise token.fault(
            _FUNCTION_HINTS.get(name.text)
            or f"{name.text} must be one of the functions {', '.join(FUNCTIONS)}; or an array, whose index can only "
            "be :, k (each receiver), r (the realization) or a whole number from 1"
        )

    def _operation(self, operator: str, first: Node, operands: Sequence[Node]) -> Operation:
        depth = 1 + max(getattr(operand, "depth", 0) for operand in operands)
        if depth > MAX_DEPTH:
            raise operands[-1].fault(f"over {MAX_DEPTH} operations follow one another, which is the limit")
        return Operation(first.source, first.start, self._end, operator, tuple(operands), depth)

    def _enter(self) -> _Token:
        if len(self._open) == MAX_NESTING:
            raise self._next.fault(f"the brackets nest over {MAX_NESTING} deep, which is the limit")
        self._open.append(self._pop())
        return self._open[-1]

    def _leave(self) -> None:
        opening = self._open.pop()
        closing = ")]}"["([{".index(opening.text)]
        if not self._take(closing):
            raise self._unexpected(f"{closing} to close the {opening.text} at character {opening.start + 1}")

    @property
    def _next(self) -> _Token:
        return self._tokens[-1]

    def _pop(self) -> _Token:
        self._end = self._next.end
        return self._tokens.pop()

    def _take(self, *texts: str) -> _Token | None:
        return self._pop() if self._next.text in texts else None

    def _unexpected(self, expected: str) -> InputError:
        token = self._next
        found = "the formula ends" if token.kind == "end" else f"found {token.text!r}"
        before = " ".join(token.source[: token.start].split())[-20:]
        place = f" after {before}" if before else ""
        return token.fault(f"{found}{place}; {_HINTS.get(token.text[-1:], f'expected {expected}')}")
