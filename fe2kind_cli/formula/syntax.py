"""The grammar of formulas: text in, syntax tree out. Nothing here or later executes the text."""

import re
from functools import lru_cache
from typing import NamedTuple

from fe2kind_cli import limits
from fe2kind_cli.errors import InputError

# What a paper's typography means. One character each, so that columns stay right.
_PASTED = str.maketrans("−–—‐×·⋅∗÷⁄′’\u00a0\u2009\u202f", "----****//''   ")
_SYMBOLS = {"π": "pi", "λ": "lambda", "∞": "inf", "√": "sqrt", "≤": "<=", "≥": ">=", "≠": "!=", "**": "^"}
_SYMBOLS |= {"and": "&", "or": "|", "&&": "&", "||": "|"}
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_LOWERED = str.maketrans(_RAISED, "0123456789-")
NAME = rf"[^\W\d{_RAISED}][^\W{_RAISED}]*"
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?(?:[ij](?![^\W{_RAISED}]))?)
       | (?P<raised>⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+)
       | (?:(?:np|numpy|math|(?:scipy\.)?special)\.)?
         (?P<name>(?:\w+\.)+(?:[pc]df|pmf)(?=\s*\()|{NAME}(?:['″]+(?=\s*\())?|[∞√])
       | (?P<sign>\*\*|<=|>=|==|!=|&&|\|\||[-+*/^@<>()\[\],&|≤≥≠])""",
    re.VERBOSE,
)
_EQUALS = re.compile(r"(?<![<>!=])==?(?!=)")
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_BINDING = {"|": 1, "&": 2, **dict.fromkeys(COMPARISONS, 3), "+": 4, "-": 4, "*": 5, "/": 5, "@": 5}
_UNARY = 6


def formula_error(cause: str, text: str, column: int) -> InputError:
    """A fault in a formula, shown with a mark under its column."""
    start = max(0, column - 50)
    excerpt = re.sub(r"\s", " ", text[start : column + 25])
    return InputError(f"column {column + 1} of the formula: {cause}\n    {excerpt}\n    {' ' * (column - start)}^")


class Token(NamedTuple):
    kind: str
    text: str
    column: int


class Tree(NamedTuple):
    """`kind` is number, name, call, index, list, negate, power, or chain: operands joined by `signs` of one rank."""

    kind: str
    text: str
    column: int
    children: tuple["Tree", ...] = ()
    signs: tuple[Token, ...] = ()


def _tokens(text: str) -> list[Token]:
    plain, column, found = text.translate(_PASTED), 0, []
    while column < len(plain):
        if plain[column].isspace():
            column += 1
            continue
        match = _TOKEN.match(plain, column)
        if match is None or match.lastgroup is None:
            hint = " A whole equation goes under 'equation'; to compare, use '=='." if plain[column] == "=" else ""
            raise formula_error(f"{plain[column]!r} is not allowed in a formula.{hint}", text, column)
        word = _SYMBOLS.get(match[match.lastgroup], match[match.lastgroup])
        found.append(Token("sign" if word in _BINDING else match.lastgroup, word, column))
        column = match.end()
    return [*found, Token("end", "", len(text))]


class _Parser:
    def __init__(self, text: str) -> None:
        self.text, self.tokens, self.position, self.depth = text, _tokens(text), 0, 0

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def take(self) -> Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def descend(self) -> None:
        self.depth += 1
        if self.depth > limits.FORMULA_DEPTH:
            raise formula_error(f"it is nested past the limit of {limits.FORMULA_DEPTH}.", self.text, self.next.column)

    def close(self, wanted: str) -> None:
        token, before = self.next, self.tokens[self.position - 1]
        if token.text == wanted:
            self.take()
            return
        if token.kind == "end":
            cause = f"'{wanted}' is missing."
        elif token.text == "," and before.kind == self.tokens[self.position + 1].kind == "number":
            cause = "a comma inside a number. Write a decimal comma as a point, and leave out thousands separators."
        elif token.text == "if":
            cause = "write a choice as where(condition, a, b)."
        elif token.kind in ("name", "number") or token.text == "(":
            cause = f"an operator is missing. To multiply, write {before.text}*{token.text}"
        else:
            cause = f"'{token.text}' is not expected here."
        raise formula_error(cause, self.text, token.column)

    def expression(self, floor: int = 1) -> Tree:
        self.descend()
        tree = self.operand()
        while (rank := _BINDING.get(self.next.text, 0)) >= floor:
            operands, signs = [tree], []
            while _BINDING.get(self.next.text) == rank:
                signs.append(self.take())
                operands.append(self.expression(rank + 1))
            tree = Tree("chain", "", signs[0].column, tuple(operands), tuple(signs))
        self.depth -= 1
        return tree

    def operand(self) -> Tree:
        if self.next.text in ("-", "+"):
            sign = self.take()
            inner = self.expression(_UNARY)
            return inner if sign.text == "+" else Tree("negate", "", sign.column, (inner,))
        tree, depth = self.atom(), self.depth
        while self.next.text == "[":
            self.descend()
            tree = Tree("index", "", self.take().column, (tree, *self.items("]")))
        self.depth = depth
        if self.next.kind == "raised":
            token = self.take()
            exponent = Tree("number", token.text.translate(_LOWERED), token.column)
            return Tree("power", "", token.column, (tree, exponent))
        if self.next.text == "^":
            return Tree("power", "", self.take().column, (tree, self.expression(_UNARY)))
        return tree

    def atom(self) -> Tree:
        token = self.take()
        if token.kind == "name" and self.next.text == "(":
            self.take()
            return Tree("call", token.text, token.column, self.items(")"))
        if token.kind in ("number", "name"):
            return Tree(*token)
        if token.text == "[":
            return Tree("list", "", token.column, self.items("]"))
        if token.text == "(":
            inner = self.expression()
            self.close(")")
            return inner
        hint = " For an absolute value, write abs(...)." if token.text == "|" else ""
        raise formula_error(f"a number, a name or '(' is expected here.{hint}", self.text, token.column)

    def items(self, closing: str) -> tuple[Tree, ...]:
        found = [self.expression()]
        while self.next.text == ",":
            self.take()
            found.append(self.expression())
        self.close(closing)
        return tuple(found)


@lru_cache(maxsize=1024)  # a sweep, and a derivative by each parameter, build the same formulas many times
def parse(text: str) -> Tree:
    if len(text) > limits.FORMULA_LENGTH:
        raise InputError(f"the formula has {len(text):,} characters; the limit is {limits.FORMULA_LENGTH:,}.")
    parser = _Parser(text)
    tree = parser.expression()
    parser.close("")
    return tree


def spell(tree: Tree) -> str:
    """The formula as it was understood, with brackets wherever the order of operations could be in doubt."""

    def part(child: Tree, loose: tuple[str, ...]) -> str:
        return f"({spell(child)})" if child.kind in loose else spell(child)

    children = tree.children
    match tree.kind:
        case "call":
            return f"{tree.text}({', '.join(map(spell, children))})"
        case "list":
            return f"[{', '.join(map(spell, children))}]"
        case "index":
            return f"{part(children[0], ('chain', 'negate', 'power'))}[{', '.join(map(spell, children[1:]))}]"
        case "negate":
            return "-" + part(children[0], ("chain", "negate", "power"))
        case "power":
            return "^".join(part(child, ("chain", "negate", "power")) for child in children)
        case "chain":
            signs = ["", *(f" {sign.text} " for sign in tree.signs)]
            return "".join(sign + part(child, ("chain",)) for sign, child in zip(signs, children, strict=True))
    return tree.text


def sides_of(text: str) -> list[str]:
    """What stands before and after the one equals sign that is outside all brackets.

    The second has blanks for the first, so that a column in it is one of the whole text.
    """
    signs = [m for m in _EQUALS.finditer(text) if text.count("(", 0, m.start()) == text.count(")", 0, m.start())]
    if len(signs) != 1:
        raise InputError("an equation has one '=' between its two sides.")
    return [text[: signs[0].start()], " " * signs[0].end() + text[signs[0].end() :]]
