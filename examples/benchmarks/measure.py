"""Clocks, data and the bridge to R, for the benchmarks."""

import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from skcr import LifeTable, make_relative_y, make_y
from skcr.datasets import load_us_life_table

HERE = Path(__file__).parent
TIMES = [0.25, 0.5, 1, 1.5, 2]
REGISTRY_TIMES = [0.4, 1, 2.3, 4.8, 9.4, 10]


class Skipped(Exception):
    """A peer or a data set is not there."""


def best_time(job, budget=2.0, runs=1):
    """Give the shortest of `runs`, or as many as fit the budget, and the result."""
    seconds = []
    while len(seconds) < runs or (sum(seconds) < budget and len(seconds) < 200):
        start = time.perf_counter()
        result = job()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def run_r(job, *frames, returned=None):
    """Give the seconds and the answer of a job in peers.R; add its files to the list `returned`."""
    if not shutil.which("Rscript"):
        raise Skipped("R is not installed")
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{k}.csv") for k in range(len(frames))]
        for frame, path in zip(frames, paths):
            frame.to_csv(path, index=False)
        done = subprocess.run(
            ["Rscript", HERE / "peers.R", job, *paths], capture_output=True, text=True
        )
        if returned is not None:
            returned += map(pd.read_csv, paths)
    if done.returncode == 3:
        raise Skipped(f"the R package for {job} is not installed")
    if done.returncode:
        raise RuntimeError(done.stderr)
    seconds, *answer = map(float, done.stdout.strip().splitlines()[-1].split())
    return seconds, np.array(answer)


def as_frame(X, y):
    return pd.DataFrame(X).add_prefix("x").assign(time=y["time"], status=y["status"])


def published(name):
    """Read one of the papers' data sets, which are not distributed with skcr."""
    if not os.environ.get("SKCR_REFERENCE_DATA"):
        raise Skipped(f"{name} needs SKCR_REFERENCE_DATA")
    return pd.read_csv(Path(os.environ["SKCR_REFERENCE_DATA"], "data", name))


def simulate_registry(n) -> tuple[np.ndarray, np.ndarray, LifeTable]:
    """Simulate patients followed for up to ten years, with times that are not tied."""
    rng = np.random.default_rng(0)
    age, year, male = rng.uniform(40, 90, n), rng.uniform(1990, 2004, n), rng.random(n) < 0.5
    death = rng.exponential(10 * np.exp((65 - age) / 25))
    sex = np.where(male, "male", "female")
    y = make_relative_y(np.minimum(death, 10), death < 10, age=age, date=year, sex=sex)
    return np.c_[age, year, male], y, load_us_life_table()


def simulate_records(n, p):
    """Simulate p indicators that are 0.5% filled, of which 100 matter."""
    rng, each = np.random.default_rng(0), p // 200
    columns = rng.integers(200, size=(n, each), dtype=np.int32)
    columns += 200 * np.arange(each, dtype=np.int32)
    starts = each * np.arange(n + 1, dtype=np.int32)
    X = sparse.csr_array((np.ones(n * each), columns.ravel(), starts), shape=(n, p))
    coef, waits = np.zeros(p), rng.exponential(size=(3, n))
    coef[rng.choice(p, 100, replace=False)] = rng.normal(size=100)
    waits[1] /= np.exp(X @ coef)
    return X, make_y(waits.min(axis=0), waits.argmin(axis=0))
