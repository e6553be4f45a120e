"""Work out a formula's products. Each factor of one is a Python expression in columns' aliases."""

import ast
from collections.abc import Iterable
from functools import reduce

from skcr._design.tokens import Token, alias, position_of

Product = tuple[str, ...]
MOST_TERMS = 2000
_CLOSING = {"(": ")", "[": "]", "{": "}"}
# Inside a function these have R's meaning, and with it R's precedence.
_AS_IN_R = {"^": "**", "&": "and", "&&": "and", "|": "or", "||": "or", "!": "not", "%in%": "in"}
_AS_IN_R |= {"TRUE": "True", "FALSE": "False", "%%": "%", "factor": "C", "as.factor": "C"}
_AS_IN_R["as.numeric"] = "np.float64"


def check_term_count(count: float, n_columns: int) -> None:
    """Refuse a formula that makes too many terms, before any is made."""
    if count > MOST_TERMS + n_columns:
        raise ValueError(
            f"The formula makes {count:,.0f} terms or more, and the limit is {MOST_TERMS:,} beyond "
            "one a column. Merge rare levels, or keep only some interactions, as in (a + b + c)^2."
        )


def _distinct(products: Iterable[Product]) -> list[Product]:
    """Keep the first of those with the same factors."""
    found: dict[frozenset, Product] = {}
    for own in products:
        found.setdefault(frozenset(own), tuple(dict.fromkeys(own)))
    return list(found.values())


class _Parser:
    """Reads by recursive descent. From loose to tight: + and -; *, / and %in%; the colon; ^."""

    def __init__(self, tokens: list[Token], dot: list[int], n_columns: int) -> None:
        self._tokens, self._at, self._dot, self._n = [*tokens, Token("end", "")], 0, dot, n_columns

    def take(self, *texts: str) -> str | None:
        if (text := self._tokens[self._at].text) not in texts:
            return None
        self._at += 1
        return text

    def expect(self, text: str) -> None:
        if (found := self._tokens[self._at]).text in ("~", "|"):
            raise ValueError('formula must be a right-hand side alone, such as "age + stage".')
        if self.take(text) is None:
            if found.kind == "end":
                raise SyntaxError(f"it lacks a {text!r}")
            stray = found.kind == "operator"
            raise SyntaxError(
                f"{found.text!r} is out of place; arithmetic goes inside I()"
                if stray
                else "a + is missing between two terms"
            )

    def _crossed(self, left: list[Product], right: list[Product]) -> list[Product]:
        check_term_count(len(left) * len(right) / 4, self._n)
        check_term_count(len(found := _distinct(a + b for a in left for b in right)), self._n)
        return found

    def sum(self) -> list[Product]:
        found: dict[frozenset, Product] = {}
        while True:
            removes = False
            while sign := self.take("+", "-"):
                removes ^= sign == "-"
            for own in self._product():
                if removes:
                    found.pop(frozenset(own), None)
                else:
                    found.setdefault(frozenset(own), own)
            if self._tokens[self._at].text not in ("+", "-"):
                return list(found.values())

    def _product(self) -> list[Product]:
        left = self._interaction()
        while sign := self.take("*", "/", "%in%", "in"):
            right = self._interaction()
            if sign == "*":
                left = _distinct(left + right + self._crossed(left, right))
            elif sign == "/":
                left = _distinct(left + self._crossed([sum(left, ())], right))
            else:
                left = self._crossed(left, [sum(right, ())])
        return left

    def _interaction(self) -> list[Product]:
        left = self._power()
        while self.take(":"):
            left = self._crossed(left, self._power())
        return left

    def _power(self) -> list[Product]:
        base = self._atom()
        if not self.take("^", "**"):
            return base
        if len(base) < 2:
            raise ValueError("In a formula `x^2` means just x. For a square, write `I(x**2)`.")
        power, self._at = self._tokens[self._at].text, self._at + 1
        if not power.isdecimal() or not int(power):
            raise SyntaxError("a power must be a whole number, as in (a + b + c)^2")
        return reduce(self._crossed, [base] * min(int(power), len(base)))

    def _atom(self) -> list[Product]:
        start, (kind, text) = self._at, self._tokens[self._at]
        if self.take("("):
            inner = self.sum()
            self.expect(")")
            return inner
        if self.take("."):
            return [(alias(k),) for k in self._dot]
        # The baseline is the intercept, so it can be neither added nor removed.
        if self.take("0", "1"):
            return [()] * (text == "1")
        if text == "{":
            self._skip_brackets()
            return [(_expression(self._tokens[start + 1 : self._at - 1]),)]
        if kind in ("number", "string"):
            raise SyntaxError(
                f"{text} is not a term; arithmetic goes inside I(), and a name in `backticks`"
            )
        if kind not in ("column", "word"):
            self.expect("term")
        self._at += 1
        while (text := self._tokens[self._at].text) in ("(", "[") or text[:1] == "." != text:
            if text in _CLOSING:
                self._skip_brackets()
            else:
                self._at += 1
        return [(_expression(self._tokens[start : self._at]),)]

    def _skip_brackets(self) -> None:
        closing = _CLOSING[self._tokens[self._at].text]
        self._at += 1
        while (text := self._tokens[self._at].text) not in ("", *_CLOSING.values()):
            if text in _CLOSING:
                self._skip_brackets()
            else:
                self._at += 1
        self.expect(closing)


def _expression(tokens: list[Token]) -> str:
    """Parse one factor, and write it in a standard way."""
    text = " ".join(_AS_IN_R.get(own.text, own.text) for own in tokens)
    return ast.unparse(ast.parse(text, mode="eval"))


def read_products(tokens: list[Token], dot: list[int], n_columns: int) -> list[Product]:
    """List the products, main effects first. A `.` stands for the columns `dot`."""
    parser = _Parser(tokens, dot, n_columns)
    parser.take("~")
    products = parser.sum()
    parser.expect("")
    return sorted(filter(None, products), key=len)


def columns_in(*expressions: str) -> list[int]:
    """List the columns of X that some factors read."""
    nodes = (node for own in expressions for node in ast.walk(ast.parse(own, mode="eval")))
    found = (position_of(node.id) for node in nodes if isinstance(node, ast.Name))
    return list(dict.fromkeys(k for k in found if k is not None))


def _coded_column(node: ast.AST) -> ast.Name | None:
    """Give the x of `C(x, ...)`, if that is a bare column."""
    match node:
        case ast.Call(ast.Name("C" | "relevel"), [ast.Name() as column, *_]):
            return column
    return None


def columns_as_labels(*expressions: str) -> list[int]:
    """List the columns that are made a factor, or set against some text."""
    found: list[ast.expr] = []
    for node in (node for own in expressions for node in ast.walk(ast.parse(own, mode="eval"))):
        texts = (isinstance(getattr(own, "value", None), str) for own in ast.walk(node))
        if column := _coded_column(node):
            found.append(column)
        elif isinstance(node, ast.Compare) and any(texts):
            found += [node.left, *node.comparators]
    return columns_in(*(own.id for own in found if isinstance(own, ast.Name)))


class _Spelling(ast.NodeTransformer):
    def __init__(self, names: list[str], quoted: bool) -> None:
        self._names, self._quoted = names, quoted

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if (k := position_of(node.id)) is None:
            return node
        return ast.Name(f"Q({self._names[k]!r})" if self._quoted else self._names[k])

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        sign = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        return reduce(lambda a, b: ast.BinOp(a, sign, b), map(self.visit, node.values))


def as_formula(expression: str, names: list[str]) -> str:
    """Write a factor so that it can be read again."""
    return f"{{{ast.unparse(_Spelling(names, True).visit(ast.parse(expression, mode='eval')))}}}"


def factor_name(expression: str, names: list[str]) -> str:
    """Write a factor for people. `C(stage, ...)` is just `stage`."""
    node = ast.parse(expression, mode="eval").body
    return ast.unparse(_Spelling(names, False).visit(_coded_column(node) or node))
