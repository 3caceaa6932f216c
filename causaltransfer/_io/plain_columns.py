"""The columns of a plain text file. pandas parses those that are plainly numbers.

Any other column is handed on as cells. The table, the warnings and the errors are the same as if
all were, bit for bit.
"""

from __future__ import annotations

import io
import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from .cells import SURE_MARKS, Cells, clean_text, is_number, without_codes
from .column_types import POINT_SEPARATORS, ColumnProfile
from .grid import Row
from .options import ReadOptions
from .plain_rows import PlainRows, map_blocks

_TRIAL_ROWS = 2_000
_LEAST_IDENTIFIER = 1e15
# Before version 3.1, pandas rounds the last digit wrongly unless it is told otherwise, and may take
# the least 64-bit integer for a missing value.
_IS_OLD_PANDAS = tuple(map(int, re.findall(r"\d+", pd.__version__)[:2])) < (3, 1)
_EXACT = {"float_precision": "round_trip"} if _IS_OLD_PANDAS else {}
_LEAST_INTEGER = str(-(2**63)).encode()


class PlainColumns:
    """Each column, by its position, is either in `numbers` or in `cells`.

    The profile of one in `numbers` is that of its first rows. Where the later rows could change
    what `choose_types` does, the column is read again as cells.
    """

    def __init__(
        self, rows: PlainRows, sample: Sequence[Row], names: Sequence[str], options: ReadOptions
    ) -> None:
        self._rows, self._options = rows, options
        self.numbers: dict[int, np.ndarray] = {}
        self.cells: dict[int, Cells] = {}
        self.profiles = [ColumnProfile(name) for name in names]
        lines, records = zip(*sample, strict=True)
        for profile, texts in zip(self.profiles, zip(*records, strict=False), strict=False):
            cells = Cells.of(texts, np.arange(len(texts))).without(options.na_values)
            profile.add(cells, lines, "line")

        likely = [j for j in range(len(names)) if self._starts_as_numbers(j)]
        if not _is_safe_to_parse(rows, options):
            likely = []
        has_commas = any(self.profiles[j].has(",") for j in likely)
        self._decimal = options.decimal or ("," if has_commas else ".")
        other_mark = (",", "either,") if self._decimal == "." else (".", "either.")
        self._read(range(len(names)), {j for j in likely if not self.profiles[j].has(*other_mark)})
        if not self._is_decimal_known():
            self._read([j for j in self.numbers if self._may_hide_evidence(j)])

    def _starts_as_numbers(self, j: int) -> bool:
        profile, options = self.profiles[j], self._options
        if j in self._rows.odd_columns or profile.name in options.text:
            return False
        return not (profile.non_number or profile.has("long")) and profile.marks <= SURE_MARKS

    def _is_decimal_known(self) -> bool:
        """Whether the user names the mark, or it is the point whatever the later rows hold."""
        if self._options.decimal:
            return True
        if any(profile.has(",", "either,") for profile in self.profiles):
            return False
        is_shown = any(self.profiles[j].has(".") for j in self.numbers)
        return is_shown or self._rows.sep in POINT_SEPARATORS

    def _may_hide_evidence(self, j: int) -> bool:
        """Whether later cells, such as 1.234 or 1,2, may tell `decimal_mark` something new."""
        profile = self.profiles[j]
        shows_mark = profile.has(".") or (profile.has(",") and not profile.may_be_lists)
        return self.numbers[j].dtype.kind == "f" and not shows_mark

    def _read(self, wanted: Sequence[int], numeric: Collection[int] = ()) -> None:
        """Read the wanted columns as cells, but those in `numeric` as numbers if they are plain."""
        if not wanted:
            return
        failed = []
        for j, parts in self._parse(wanted, numeric).items():
            if j not in numeric:
                self._keep_as_cells(j, pd.concat(parts))
            elif (numbers := self._plain_numbers(parts)) is not None:
                self.numbers[j] = numbers
            else:
                failed.append(j)
            parts.clear()
        self._read(failed)

    def _parse(self, wanted: Sequence[int], numeric: Collection[int]) -> dict[int, list[pd.Series]]:
        # pandas would match a mark such as -99 by its value too, so it gets only the words.
        words = [mark for mark in self._options.na_values if mark.isalpha() and not is_number(mark)]
        marks = [*SURE_MARKS, *(word for word in words if word == clean_text(word))]
        # A made-up first row keeps the text columns text. With dtype=, pandas would swap the
        # process's warning filters, which is unsafe in threads. The row also shields a U+FEFF.
        cells = ("0" if j in numeric else "text" for j in range(self._rows.width))
        first_row = (self._rows.sep.join(cells) + "\n").encode()

        def parse(block: bytes) -> pd.DataFrame:
            return pd.read_csv(
                io.BytesIO(first_row + block),
                sep=self._rows.sep,
                decimal=self._decimal,
                header=None,
                skip_blank_lines=False,
                usecols=list(wanted),
                na_values=dict.fromkeys(numeric, marks),
                keep_default_na=False,
                low_memory=False,
                **_EXACT,
            ).iloc[1:]

        blocks = self._rows.blocks
        # The exact parser of an old pandas takes the GIL for each cell, so threads would slow it.
        frames = list(map(parse, blocks)) if _IS_OLD_PANDAS else map_blocks(parse, blocks)
        return {j: [frame[j] for frame in frames] for j in wanted}

    def _keep_as_cells(self, j: int, values: pd.Series) -> None:
        # Where the first rows show no repeats, as among identifiers, finding them does not pay.
        is_varied = values.head(_TRIAL_ROWS).is_unique
        codes, texts = (np.arange(len(values)), values) if is_varied else pd.factorize(values)
        self.numbers.pop(j, None)
        self.cells[j] = Cells.of(texts.to_numpy(object).tolist(), codes).without(
            self._options.na_values
        )
        self.profiles[j] = ColumnProfile(self.profiles[j].name)
        self.profiles[j].add(self.cells[j], self._rows.lines, "line")

    def _plain_numbers(self, parts: Sequence[pd.Series]) -> np.ndarray | None:
        """The numbers. None if there are none, or some cell is text or may be an identifier."""
        if any(part.dtype.kind not in "if" for part in parts):
            return None
        values = np.concatenate([part.to_numpy() for part in parts])
        if (values >= _LEAST_IDENTIFIER).any() or (values <= -_LEAST_IDENTIFIER).any():
            return None
        values = without_codes(values, self._options.missing_numbers)
        return None if np.isnan(values).all() else values


def _is_safe_to_parse(rows: PlainRows, options: ReadOptions) -> bool:
    if any("," in mark and is_number(mark) for mark in options.na_values):
        return False  # Such a mark is matched by its text, which parsing loses.
    return not (_IS_OLD_PANDAS and any(_LEAST_INTEGER in block for block in rows.blocks))
