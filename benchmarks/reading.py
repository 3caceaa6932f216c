"""How long `read_table` takes on a plain CSV of 300,000 x 12, as a multiple of `pandas.read_csv`.

Run: python benchmarks/reading.py
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import causaltransfer as ct

ROWS, COLUMNS, REPEATS = 300_000, 12, 5


def tables():
    rng = np.random.default_rng(0)
    floats = pd.DataFrame(rng.normal(size=(ROWS, COLUMNS))).add_prefix("x")
    yield "floats in full", floats
    yield "small whole numbers", (10 * floats).astype(int)
    yield (
        "rounded, with labels and gaps",
        floats.round(3).assign(
            x0=rng.integers(20, 90, ROWS),
            x1=rng.choice(["north", "south", "east"], ROWS),
            x2=rng.choice(["female", "male"], ROWS),
            x3=floats["x3"].round(1).mask(floats["x4"] > 1),
        ),
    )


def seconds(read, path):
    start = time.process_time()
    read(path)
    return time.process_time() - start


def main():
    print(f"Least CPU seconds of {REPEATS} runs, with pandas {pd.__version__}")
    print(f"{'Columns':32}{'read_table':>11}{'read_csv':>10}{'Ratio':>7}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for name, table in tables():
            table.to_csv(path, index=False)
            pd.testing.assert_frame_equal(
                ct.read_table(path), table, check_exact=True, check_dtype=False
            )
            runs = [
                [seconds(f, path) for f in (ct.read_table, pd.read_csv)] for _ in range(REPEATS)
            ]
            ours, theirs = np.min(runs, axis=0)
            print(f"{name:32}{ours:11.2f}{theirs:10.2f}{ours / theirs:7.1f}")


if __name__ == "__main__":
    main()
