"""The arms of the study: their labels, their rows and their costs."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._arguments import Arguments
from .._exceptions import DataError, joined, listing, share_words
from .._notes import Note, Severity
from .._types import Floats, Ints, Label
from .codings import (
    code_treatment,
    counted_levels,
    is_arm_word,
    level_key,
    missing_marks,
    present_levels,
)
from .columns import level_label

MOST_ARMS = 20


@dataclass(frozen=True)
class Arms:
    """An arm is known by its position, and the control's is 0. Tables and sentences use labels."""

    many: ClassVar[bool] = True
    """Whether there are more than two."""
    verb: ClassVar[tuple[str, str, str]] = ("give", "gives", "giving")
    """What a policy does, in three forms."""

    column: str
    labels: tuple[Label, ...]

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def names(self) -> tuple[str, ...]:
        """What tables call each arm."""
        return tuple(map(level_label, self.labels))

    @property
    def policy_labels(self) -> tuple[Label, ...] | None:
        """What a policy predicts. With two arms it is 0 or 1, whatever their labels."""
        return self.labels

    @property
    def headings(self) -> list[Label]:
        """The columns of a frame that has one for each arm."""
        return list(self.labels)

    @property
    def shown_order(self) -> Sequence[int]:
        return range(len(self))

    @property
    def decisions(self) -> tuple[str, ...]:
        """Each arm in a column that the verb heads."""
        return self.names

    def titles(self, stem: str) -> list[str]:
        """The names of a prediction for each arm."""
        return [f"{stem}[{name}]" for name in self.names]

    def contrast_titles(self, stem: str) -> list[str]:
        """The names of a figure that every arm but the control has."""
        return self.titles(stem)[1:]

    @property
    def size_titles(self) -> list[str]:
        """The names of the arms' numbers of rows."""
        return self.titles("n")

    @property
    def value_terms(self) -> list[str]:
        return self.titles("all")

    @property
    def gain_terms(self) -> list[str]:
        return self.titles("gain_vs")

    def phrase(self, arm: int) -> str:
        """An arm in a sentence, after "the"."""
        return f"arm {self.names[arm]!r}"

    def action(self, arm: int) -> str:
        """What a policy does in choosing an arm."""
        return f"give {self.names[arm]}"

    def recipients(self, arm: int) -> str:
        """After the verb: that one arm goes to all."""
        return f"everyone {self.names[arm]!r}"

    def allotment(self, shares: Floats) -> str:
        """After the verb: who gets other than the control."""
        given = np.flatnonzero(shares[1:]) + 1
        return joined([f"{self.names[arm]!r} to {share_words(shares[arm])}" for arm in given])

    def everyone(self, arm: int) -> str:
        """The policy that gives one arm to all, in a sentence."""
        return f"{self.verb[2]} {self.recipients(arm)}"

    def listed(self, figures: Sequence[str]) -> str:
        """A figure for each arm, in a sentence."""
        return ", ".join(f"{name}: {each}" for name, each in zip(self.names, figures, strict=True))

    def position(self, label: object) -> int | None:
        """The arm that has a label, if any has."""
        keys = [level_key(each) for each in self.labels]
        return keys.index(level_key(label)) if level_key(label) in keys else None

    def by_position(self, values: Mapping[Any, Any], argument: str) -> dict[int, Any]:
        """A dict that is keyed by labels, keyed by positions."""
        found = {}
        for label, value in values.items():
            if (arm := self.position(label)) is None or arm in found:
                fault = "is not an arm" if arm is None else "names an arm twice"
                raise DataError(
                    f"In {argument}, {label!r} {fault}. The arms of {self.column!r} are "
                    f"{listing(self.labels, 20)}."
                )
            found[arm] = value
        return found


class TwoArms(Arms):
    """They are "control" and "treated", whatever their labels."""

    many = False
    verb = ("treat", "treats", "treating")
    names = ("control", "treated")
    policy_labels = None
    shown_order = (1, 0)
    decisions = ("no", "yes")

    @property
    def headings(self) -> list[Label]:
        return list(self.names)

    def titles(self, stem: str) -> list[str]:
        return [f"{stem}0", f"{stem}1"]

    def contrast_titles(self, stem: str) -> list[str]:
        return [stem]

    @property
    def size_titles(self) -> list[str]:
        return ["n_control", "n_treated"]

    @property
    def value_terms(self) -> list[str]:
        return ["treat_none", "treat_all"]

    @property
    def gain_terms(self) -> list[str]:
        return ["gain_vs_none", "gain_vs_all"]

    def phrase(self, arm: int) -> str:
        return f"{self.names[arm]} arm"

    def action(self, arm: int) -> str:
        return "treat" if arm else "do not treat"

    def recipients(self, arm: int) -> str:
        return "everyone" if arm else "no one"

    def allotment(self, shares: Floats) -> str:
        return share_words(shares[1])

    def listed(self, figures: Sequence[str]) -> str:
        return f"{figures[1]} treated, {figures[0]} control"


def treatment_column(arm: Ints, labels: Sequence[Label] | None) -> Any:
    """The treatment as a formula sees it: 0 or 1, or with `labels` for more arms, a factor."""
    if labels is None:
        return (arm == 1) * 1.0
    return pd.Categorical.from_codes(np.maximum(arm, 0), list(labels))


def read_arms(column: pd.Series, arguments: Arguments) -> tuple[Floats, Arms, list[Note]]:
    """Each source row's arm, NaN where it is missing, and a note on any labels that mean that."""
    marks, notes = _read_marks(column, arguments)
    column = column.mask(column.isin(marks)) if marks else column
    if column.isna().all():
        raise DataError(
            f"The treatment {column.name!r} is empty: it is all missing in the source. Fill it in, "
            "or name another column with treat=."
        )
    try:
        return *_code_arms(column, arguments.treated, arguments.control), notes
    except DataError as error:
        raise DataError(" ".join([str(error), *(note.text for note in notes)])) from None


def _read_marks(column: pd.Series, arguments: Arguments) -> tuple[list[Label], list[Note]]:
    """The labels that stand for a missing treatment. Among names of arms that is in doubt."""
    if column.dtype.kind in "biuf":
        return [], []
    named, rows = [arguments.treated, arguments.control], present_levels(column)
    for by_arm in (arguments.cost, arguments.propensity):
        named += list(by_arm) if isinstance(by_arm, Mapping) else []
    marks = missing_marks(rows, named)
    others = {level: count for level, count in rows.items() if level not in marks}
    doubtful = [mark for mark in marks if level_key(mark) not in ("", "nan", "<na>")]
    codes = all(is_arm_word(level) or _is_number(level) for level in others)
    if not doubtful or (codes and len(others) != 1):
        return marks, []
    name, dashes = f"the treatment {column.name!r}", [m for m in marks if level_key(m) == "-"]
    may_be_many = arguments.control is not None and arguments.treated is None
    if may_be_many and 2 * sum(rows[dash] for dash in dashes) >= min(others.values()):
        text = (
            f"In {name}, '-' has rows enough to be an arm, and is taken as one. If it means that "
            "the treatment is not known, replace it with a missing value."
        )
        return [m for m in marks if m not in dashes], [Note("dash_arm", text, Severity.WARNING)]
    text = (
        f"In {name}, {listing(doubtful)} is read as missing, and those rows are left out. If it is "
        "an arm, name it in treated= or control=, or give it another label."
    )
    return marks, [Note("marked_treatment", text, Severity.WARNING)]


def _code_arms(
    column: pd.Series, treated: Label | None, control: Label | None
) -> tuple[Floats, Arms]:
    if control is not None:
        labels = _labels_from(column, control)
        if len(labels) > 2:
            if treated is not None:
                raise DataError(
                    f"treated= is for two arms, and {column.name!r} has {len(labels)}: "
                    f"{counted_levels(column)}. Leave it out."
                )
            arms = Arms(str(column.name), labels)
            codes, levels = pd.factorize(column)
            return np.array([*map(arms.position, levels), None], dtype=np.float64)[codes], arms
        if treated is not None and level_key(treated) == level_key(control):
            raise DataError(f"treated= and control= both name {control!r}. Give one of them.")
        treated = labels[-1] if treated is None else treated
    arm, labels = code_treatment(column, treated)
    return arm, TwoArms(str(column.name), labels)


def _labels_from(column: pd.Series, control: Label) -> tuple[Label, ...]:
    """The distinct levels, with the control first."""
    name, spellings = f"The treatment {column.name!r}", dict[str, list[Label]]()
    for level in present_levels(column):
        spellings.setdefault(level_key(level).replace(" ", ""), []).append(level)
    if (wanted := level_key(control).replace(" ", "")) not in spellings:
        raise DataError(
            f"control={control!r} is not a level of {column.name!r} in the source. Its levels and "
            f"their rows are {counted_levels(column)}. Name one of them."
        )
    if len(spellings) > MOST_ARMS:
        raise DataError(
            f"{name} has {len(spellings)} levels, and the limit is {MOST_ARMS} arms: "
            f"{counted_levels(column)}. Merge levels, or cut a dose into bands."
        )
    two_known = len(spellings) == 2 and all(map(is_arm_word, spellings))
    for twins in spellings.values():
        if len(twins) > 1 and not two_known and not all(map(_is_number, twins)):
            raise DataError(
                f"{name} has the levels {listing(twins)}, which differ only by case or spaces. "
                f"Spell them alike. Its levels and their rows are {counted_levels(column)}."
            )
    first = [spellings.pop(wanted)[0], *(twins[0] for twins in spellings.values())]
    return tuple(level.strip() if isinstance(level, str) else level for level in first)


def _is_number(level: Label) -> bool:
    return bool(re.fullmatch(r"-?[0-9]+(\.[0-9]*)?", str(level).strip()))


def check_arm_sizes(arm: Ints, arms: Arms) -> None:
    counts = np.bincount(arm[arm >= 0], minlength=len(arms))
    if counts.min() < 2:
        tally = ", ".join(
            f"{label!r} ({count:,})" for label, count in zip(arms.labels, counts, strict=True)
        )
        raise DataError(
            f"The source's {arms.phrase(int(counts.argmin()))} has {counts.min()} usable rows. "
            "Each arm needs at least two with an outcome and all covariates. The levels and their "
            f"usable rows are {tally}."
        )
