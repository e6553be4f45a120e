"""Run the battery a row at a time, and give the rows of the manual's tables."""

import csv
import re
import zlib
from itertools import combinations
from pathlib import Path

from tests.battery.cells import works
from tests.battery.members import MEMBERS
from tests.battery.study import OPTIONS, OUTCOMES
from tests.battery.uses import OF_DATA, OF_ESTIMATORS, methods

FOLDER = Path(__file__).parents[2] / "docs" / "results"
_OF_DATA = ("weights", "clusters", "entry", "pieces")
_FOR_OUTCOME = {
    "exact": "Cox",
    "intervals": "Joint sieve",
    "relative": "Pseudo-values, life table",
    "illness": "Illness and death",
}


def _marks(names, found, exceptions):
    """Write "yes" or "no" for each name, and list what is refused though its parts work."""
    cells = {name: "yes" if found[name] else "no" for name in names}
    apart = "; ".join(" with ".join(pair) for pair in exceptions)
    return cells | ({"Not together": apart} if apart else {})


def _tried(row, *cell):
    """Given the `row` that the manual has, only a fixed sixth of the pairs are tried again."""
    return row is None or zlib.crc32(repr(cell).encode()) % 6 == 0


def _pair(row, pair, use, member, outcome, options):
    if _tried(row, member, use.__name__, pair):
        return works(use, member, outcome, options)
    apart = row.get("Not together", "").split("; ")
    return all(row[name] == "yes" for name in pair) and " with ".join(pair) not in apart


def options_row(member, row=None):
    """Cross an estimator's outcomes and options, in all pairs."""
    own = MEMBERS[member].outcome
    found = {outcome: works(methods, member, outcome) for outcome in OUTCOMES}
    # Only exact outcomes come in pieces.
    base = dict.fromkeys(OPTIONS, own) | ({"pieces": "exact"} if found["exact"] else {})
    found |= {option: works(methods, member, base[option], [option]) for option in OPTIONS}
    pairs = {
        pair: _pair(row, pair, methods, member, base["pieces"] if "pieces" in pair else own, pair)
        for pair in combinations(OPTIONS, 2)
    }
    for outcome in OUTCOMES:
        for option in OPTIONS:
            if outcome != base[option]:
                pairs[outcome, option] = _pair(
                    row, (outcome, option), methods, member, outcome, [option]
                )
    for pair, together in pairs.items():
        assert not together or all(map(found.get, pair)), f"{pair} work only together"
    apart = [pair for pair in pairs if all(map(found.get, pair)) and not pairs[pair]]
    return _marks([*OUTCOMES, *OPTIONS], found, apart)


def functions_row(member, row=None):
    """Cross the functions that take an estimator with each option that it takes."""
    own = MEMBERS[member].outcome
    found = {name: works(use, member, own) for name, use in OF_ESTIMATORS.items()}
    refused, parts = {name: [] for name in found}, (row or {}).get("Not with an option", "")
    stated = dict(re.findall(r"`(\w+)` with ([^;]+)", parts))
    for option in OPTIONS:
        if works(methods, member, own, [option]):
            for name, use in OF_ESTIMATORS.items():
                if _tried(row, member, name, option):
                    refused[name] += [option] * (not works(use, member, own, [option]))
                elif option in stated.get(name, "").split(" or "):
                    refused[name].append(option)
    return {
        "Not in": ", ".join(f"`{name}`" for name in found if not found[name]),
        "Not with an option": "; ".join(
            f"`{name}` with {' or '.join(options)}"
            for name, options in refused.items()
            if options and found[name]
        ),
    }


def data_row(name, row=None):
    """Cross a function of the data alone with the outcomes, and the options of the data."""
    use = OF_DATA[name]
    found = {outcome: works(use, _FOR_OUTCOME[outcome], outcome) for outcome in OUTCOMES}
    pairs = {
        (outcome, option): works(use, _FOR_OUTCOME[outcome], outcome, [option])
        for outcome in filter(found.get, OUTCOMES)
        for option in _OF_DATA
    }
    found |= {option: any(pairs.get((o, option)) for o in OUTCOMES) for option in _OF_DATA}
    own = next(filter(found.get, OUTCOMES))
    for pair in combinations(filter(found.get, _OF_DATA), 2):
        pairs[pair] = _pair(row, pair, use, _FOR_OUTCOME[own], own, pair)
    apart = [pair for pair in pairs if all(map(found.get, pair)) and not pairs[pair]]
    return _marks([*OUTCOMES, *_OF_DATA], found, apart)


# Each table's file, the heading of its first column, that column, and what gives the rest.
TABLES = {
    "works_options": ("Estimator", MEMBERS, options_row),
    "works_functions": ("Estimator", MEMBERS, functions_row),
    "works_data": ("Function", OF_DATA, data_row),
}


def read(table):
    with (FOLDER / f"{table}.csv").open(encoding="utf-8", newline="") as file:
        rows = {row.pop(TABLES[table][0]): row for row in csv.DictReader(file)}
    return {
        name: {k: v for k, v in row.items() if v or k != "Not together"}
        for name, row in rows.items()
    }


def write(table, wanted):
    """Run the rows whose names hold one of the `wanted` texts, or all; and keep the others."""
    heading, names, row_of = TABLES[table]
    old = read(table) if wanted else {}
    fresh = [name for name in names if name not in old or any(text in name for text in wanted)]
    rows = [{heading: name} | (row_of(name) if name in fresh else old[name]) for name in names]
    with (FOLDER / f"{table}.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, max(rows, key=len), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
