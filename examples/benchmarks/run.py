"""Benchmark skcr against its peers, and write the tables and the plot of the docs.

    python examples/benchmarks/run.py [peers] [scaling] [--only TEXT]

Peers that are not installed are skipped. With --only, the other rows keep their last figures, and
the plot is not drawn.
"""

import argparse
from pathlib import Path

import against_peers
import numpy as np
import pandas as pd
import scaling
from measure import Skipped

RESULTS = Path(__file__).parents[2] / "docs" / "results"


def number(value, digits=3):
    return "" if np.isnan(value) else f"{float(f'{value:.{digits}g}'):,g}"


def compare(only):
    rows = []
    for name, peer, target, job in against_peers.JOBS:
        if only not in name:
            continue
        try:
            ours, theirs, difference = job()
        except Skipped as reason:
            print(f"Skipped {name} against {peer}: {reason}.")
            continue
        rows.append(
            {
                "Job": name,
                "Peer": peer,
                "skcr (s)": number(ours),
                "Peer (s)": number(theirs),
                "Times faster": number(theirs / ours),
                "Aim": number(target) + (" (missed)" if theirs / ours < target else ""),
                "Answers within": "" if np.isnan(difference) else f"{difference:.0e}",
            }
        )
        print(*rows[-1].values(), sep=" | ", flush=True)
    return pd.DataFrame(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["peers", "scaling"])
    parser.add_argument("--only", default="", help="run the jobs whose name has this text")
    arguments = parser.parse_args()

    def report(name, table):
        print(table.to_string(index=False), flush=True)
        path, keys = RESULTS / f"{name}.csv", ["Job", "Peer"][: 1 + (name == "speed")]
        if len(table) and arguments.only:
            last = pd.read_csv(path, dtype=str, keep_default_na=False)
            table = pd.concat([last, table[table["Job"].str.contains(arguments.only, regex=False)]])
            table = table.groupby(keys, sort=False, as_index=False).last()
        if len(table):
            table.to_csv(path, index=False)

    if "peers" in arguments.parts:
        report("speed", compare(arguments.only))
    if "scaling" in arguments.parts:
        results = scaling.run(arguments.only)
        report("scaling", scaling.tabulate(results))
        if not arguments.only:
            scaling.plot(results, RESULTS / "scaling.png")


if __name__ == "__main__":
    main()
