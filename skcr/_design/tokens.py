"""Cut a formula into tokens, once. Names of columns and string literals stay data from then on.

Python's own tokenizer will not do: it knows no backticks, and rejects or rewrites names such as
`Sepal.Length`, `class`, or one in Thai.
"""

import ast
import re
from collections.abc import Iterator
from typing import NamedTuple

from skcr._input import preview

_NUMBER = re.compile(r"([0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_STRING = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*" """.strip(), re.DOTALL)
_OPERATOR = re.compile(r"%in%|%%|\*\*|//|[<>=!]=|&&|\|\||[-+*/%^:~!&|<>=(){}\[\],.]")
_CALLED, _ASSIGNED = re.compile(r"\s*\("), re.compile(r"\s*=(?!=)")
_WORDS = {
    "True",
    "False",
    "None",
    "TRUE",
    "FALSE",
    "and",
    "or",
    "not",
    "in",
    "int",
    "float",
    "str",
    "bool",
}


class Token(NamedTuple):
    """A "column", whose `text` is its `alias`; or a "word", "number", "string" or "operator"."""

    kind: str
    text: str


def alias(position: int) -> str:
    """Name a column of X in a way that Python can parse, and that hides no function."""
    return f"_c{position}"


def position_of(name: str) -> int | None:
    """Undo `alias`; None for any other name."""
    return int(name[2:]) if re.fullmatch(r"_c[0-9]+", name) else None


def _column(name: str, positions: dict[str, int]) -> Token:
    if name not in positions:
        raise ValueError(
            f"The formula names {name!r}, but the columns of X are {preview(positions, 20)}. Give "
            "only the right-hand side, put `backticks` around a name with spaces, and write "
            "numbers out: a formula cannot see your variables."
        )
    return Token("column", alias(positions[name]))


def _string(literal: str) -> str:
    """Read a literal. A backslash that escapes nothing stands for itself."""
    kept = re.sub(
        r"\\(.)", lambda m: m[0] if m[1] in "\\'\"ntrxuU" else "\\" + m[0], literal, flags=re.DOTALL
    )
    return ast.literal_eval(kept.replace("\n", r"\n").replace("\r", r"\r"))


def _quoted(text: str, start: int, positions: dict[str, int]) -> tuple[Token, int]:
    """Read a name in backticks. It may hold some itself, so the longest that X has is taken."""
    ends = [start + match.start() for match in re.finditer("`", text[start:])][:20]
    if not ends:
        raise ValueError("The formula has a backtick that is never closed. Close it.")
    for end in reversed(ends):
        for name in (text[start:end], text[start:end].replace("\\`", "`")):
            if name in positions:
                return _column(name, positions), end + 1
    return _column(text[start : ends[0]], positions), ends[0] + 1


def _named(name: str, text: str, end: int, positions: dict[str, int]) -> Iterator[Token]:
    """Tell a column from a function, a keyword, or a column with a method after it."""
    called, pieces = _CALLED.match(text, end), name.split(".")
    if name in positions and not called and not _ASSIGNED.match(text, end):
        yield _column(name, positions)
        return
    stems = (k for k in range(len(pieces) - 1, 0, -1) if ".".join(pieces[:k]) in positions)
    if pieces[0] not in ("np", "contr", "as") and (k := next(stems, 0)):
        yield _column(".".join(pieces[:k]), positions)
        yield Token("word", "." + ".".join(pieces[k:]))
    elif position_of(pieces[0]) is None and (
        called or _ASSIGNED.match(text, end) or name in _WORDS or name.startswith(("np.", "contr."))
    ):
        yield Token("word", name)
    else:
        yield _column(name, positions)


def _in_name(character: str) -> bool:
    return character in ".\u200c\u200d" or character.isalnum() or f"a{character}".isidentifier()


def scan(text: str, names: list[str]) -> list[Token]:
    """Give the tokens of a formula on columns with these `names`."""
    positions = {name: k for k, name in enumerate(names)}
    tokens: list[Token] = []
    at = 0
    while at < len(text):
        first, last = text[at], tokens[-1] if tokens else Token("", "")
        follows_value = (
            at and not text[at - 1].isspace() and (last.kind == "column" or last.text in (")", "]"))
        )
        method = first == "." and follows_value and text[at + 1 : at + 2].isalpha()
        if first.isspace():
            at += 1
        elif first == "`":
            token, at = _quoted(text, at + 1, positions)
            tokens.append(token)
        elif match := _STRING.match(text, at):
            value, at = _string(match[0]), match.end()
            if [own.text for own in tokens[-2:]] == ["Q", "("] and text[at:].lstrip()[:1] == ")":
                tokens[-2:], at = [_column(value, positions)], text.index(")", at) + 1
            else:
                tokens.append(Token("string", repr(value)))
        elif not method and (match := _NUMBER.match(text, at) or _OPERATOR.match(text, at)):
            tokens.append(Token("number" if match.re is _NUMBER else "operator", match[0]))
            at = match.end()
        elif _in_name(first):
            end = next((k for k in range(at, len(text)) if not _in_name(text[k])), len(text))
            name, at = text[at:end], end
            tokens += [Token("word", name)] if method else _named(name, text, end, positions)
        else:
            cure = "Close it." if first in "'\"" else "Put `backticks` around a name that has it."
            raise ValueError(f"The formula has a stray {first!r} at character {at + 1}. {cure}")
    return tokens
