"""The text of a JSON file: its heading, its checksum, and the errors of one that is not sound."""

import json
from collections.abc import Collection
from hashlib import sha256
from typing import Any

from skcr._storage.models import fitted
from skcr._storage.reading import Reader, take
from skcr._storage.specs import Fault, inside, require
from skcr._storage.writing import Writer

# Raise this when a file's meaning changes, and go on reading the older ones.
JSON_VERSION = 1
_FORMAT = "skcr model"
_AGAIN = "Get the file again, or write it anew with `to_json`."


def checksum(document: dict[str, Any]) -> str:
    """Digest the content, whatever its spacing and order of keys, and with 1 the same as 1.0."""
    content = json.loads(json.dumps([document["life_tables"], document["model"]]), parse_int=float)
    text = json.dumps(content, sort_keys=True, separators=(",", ":"), allow_nan=False)
    return sha256(text.encode()).hexdigest()


def _is_branch(value: Any) -> bool:
    if isinstance(value, list):
        return any(map(_is_branch, value))
    return isinstance(value, dict) and not value.keys() & {"values", "items", "text", "what"}


def _laid_out(value: Any, indent: str = "\n") -> str:
    """Write one field a line, and each array on its field's line."""
    if not _is_branch(value):
        return json.dumps(value, separators=(",", ":"), allow_nan=False)
    inner = indent + " "
    if isinstance(value, list):
        return "[" + ",".join(inner + _laid_out(own, inner) for own in value) + indent + "]"
    lines = (f"{inner}{json.dumps(key)}: {_laid_out(own, inner)}" for key, own in value.items())
    return "{" + ",".join(lines) + indent + "}"


def _build(document: dict[str, Any], classes: Collection[type]) -> Any:
    reader = Reader({own.__name__: own for own in classes}, document["life_tables"])
    with inside("model"):
        fitted(model := reader(document["model"]), {})
    return model


def _place(fault: Fault) -> str:
    return f"{'.'.join(fault.path) or 'it'} {fault}"


def write_json(model: Any, classes: Collection[type], release: str) -> str:
    """Write a model of one of the `classes`, and make sure that it can be read."""
    writer = Writer(classes)
    content = {"model": writer.estimator(model), "life_tables": writer.life_tables}
    try:
        _build(content, classes)
    except Fault as fault:
        if fault.path[-1] == "formula":
            raise ValueError(
                f"A JSON file cannot hold this formula: it {fault}. Work that column out "
                "beforehand, or use the functions on the manual's page on the JSON format."
            ) from None
        raise ValueError(
            f"A JSON file cannot hold this model: {_place(fault)}. Refit it, and heed any warning."
        ) from None
    heading = {"format": _FORMAT, "version": JSON_VERSION, "written_by": f"skcr {release}"}
    return _laid_out(heading | {"checksum": checksum(content)} | content) + "\n"


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    require(len(found := dict(pairs)) == len(pairs), "it repeats a key")
    return found


def _refuse_constant(name: str) -> None:
    raise Fault(f"it has a bare {name}")


def _parse(text: str | bytes) -> Any:
    if isinstance(text, str):
        # The second is a byte-order mark as Windows reads it by default.
        text = text.removeprefix("\ufeff").removeprefix("\xef\xbb\xbf")
    try:
        return json.loads(text, object_pairs_hook=_object, parse_constant=_refuse_constant)
    except RecursionError:
        raise ValueError(
            f"The model's JSON is damaged: it is nested too deeply. {_AGAIN}"
        ) from None
    except ValueError as error:
        cure = _AGAIN
        if isinstance(text, str) and "{" not in text:
            cure = "Give the content of a file, as in `from_json(Path(name).read_bytes())`."
        raise ValueError(f"The text is not valid JSON, or is cut short: {error}. {cure}") from None


def read_json(text: str | bytes, classes: Collection[type], max_size: float) -> Any:
    """Read a model of one of the `classes`, from up to `max_size` characters."""
    if not isinstance(text, str | bytes):
        raise TypeError(
            f"from_json takes text or bytes, and received a {type(text).__name__}. Give the "
            "content of a file, as in `from_json(Path(name).read_bytes())`."
        )
    if len(text) > max_size:
        raise ValueError(
            f"The text has {len(text):,} characters, and the limit is {max_size:,.0f}. If you "
            "trust it and have thirty times that much memory, raise `max_size=`."
        )
    document = _parse(text)
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise ValueError("This JSON is not a model of skcr's. Give the text that `to_json` wrote.")
    if type(version := document.get("version")) is int and version > JSON_VERSION:
        raise ValueError(
            f"This model was written in version {version} of the JSON format by a later skcr, and "
            f"this one reads up to version {JSON_VERSION}. Upgrade skcr."
        )
    try:
        texts = dict.fromkeys(["format", "written_by", "checksum"], str)
        take(document, **texts, version=int, model=dict, life_tables=list)
        require(version == JSON_VERSION, "has an unknown version")
        try:
            same = checksum(document) == document["checksum"]
        except (RecursionError, ValueError):
            raise Fault("is nested too deeply, or has a number that is too large") from None
        require(same, "has changed since it was written, as its checksum shows")
        return _build(document, classes)
    except Fault as fault:
        raise ValueError(f"The model's JSON is damaged: {_place(fault)}. {_AGAIN}") from None
