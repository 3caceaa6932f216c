"""How long `read_table` takes on files of 300,000 x 12, as a multiple of `pandas.read_csv`.

    python benchmarks/reading.py [WORD]

Times every kind of file, or those whose name holds the word. pandas is told the separator, the
decimal mark and the lines to skip, which `read_table` mostly finds for itself.
"""

import csv
import functools
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import causaltransfer as ct

ROWS, COLUMNS, REPEATS = 300_000, 12, 3


def files():
    """Each kind's name, a function that gives its text, and the options of the two readers."""
    rng = np.random.default_rng(0)
    floats = pd.DataFrame(rng.normal(size=(ROWS, COLUMNS))).add_prefix("x")
    short = floats.round(3)
    mixed = short.assign(
        x0=rng.integers(20, 90, ROWS),
        x1=rng.choice(["north", "south", "east"], ROWS),
        x2=rng.choice(["female", "male"], ROWS),
        x3=floats["x3"].round(1).mask(floats["x4"] > 1),
    )
    messy = short.astype({"x5": object})
    messy.loc[1000::5000, "x5"] = "<0.1"
    identifiers = mixed.assign(x0=[f"P{i:06}" for i in range(ROWS)])

    def text(table, above="", below="", **style):
        return lambda: above + table.to_csv(**{"index": False} | style) + below

    european = {"sep": ";", "decimal": ","}
    as_r = {"index": True, "quoting": csv.QUOTE_NONNUMERIC}
    yield "floats in full", text(floats), {}, {}
    yield "short decimals", text(short), {}, {}
    yield "small whole numbers", text((10 * floats).astype(int)), {}, {}
    yield "mixed: labels and gaps", text(mixed), {}, {}
    yield "mixed, with identifiers", text(identifiers), {}, {}
    yield "mixed, commas in quotes", text(mixed.replace("east", "east, far")), {}, {}
    yield "mixed, CRLF and a BOM", text(mixed, "\ufeff", lineterminator="\r\n"), {}, {}
    yield "mixed, R's write.csv", text(mixed.rename(index=str), **as_r), {}, {}
    yield "decimal commas", text(mixed, **european), {}, european
    yield "decimal commas in full", text(floats, **european), {}, european
    yield "a title", text(mixed, "Trial export\n\n"), {}, {"skiprows": 2}
    footer = {"skip_lines": [ROWS + 3]}, {"nrows": ROWS}
    yield "a footer", text(mixed, below="\nSource: registry\n"), *footer
    yield "empty rows at the end", text(mixed, below=",,,,,,,,,,,\n" * 5), {}, {}
    yield "N/A in every column", text(short.mask(floats > 1.5), na_rep="N/A"), {}, {}
    yield "one messy column", text(messy), {}, {}
    yield "a line break in a cell", text(mixed.replace("east", "far\neast")), {}, {}


def seconds(read):
    start = time.process_time()
    read()
    return time.process_time() - start


def main(word):
    print(f"Least CPU seconds of {REPEATS} runs, with pandas {pd.__version__}")
    print(f"{'File':32}{'read_table':>11}{'read_csv':>10}{'Ratio':>7}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for name, text, our_options, their_options in files():
            if word not in name:
                continue
            path.write_bytes(text().encode())
            readers = (
                functools.partial(ct.read_table, path, **our_options),
                functools.partial(pd.read_csv, path, **their_options),
            )
            ours, theirs = np.min([list(map(seconds, readers)) for _ in range(REPEATS)], axis=0)
            print(f"{name:32}{ours:11.2f}{theirs:10.2f}{ours / theirs:7.1f}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main("".join(sys.argv[1:]))
