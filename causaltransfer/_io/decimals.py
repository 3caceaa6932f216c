"""Which mark a file uses for decimals. The columns that show it decide for those that do not."""

from __future__ import annotations

from collections.abc import Sequence

from .._errors import DataError, warn
from .profiles import ColumnProfile

POINT_SEPARATORS = (",", " ")
"""The separators of files in which 1.234 has a decimal point, unless a cell shows otherwise."""


def decimal_mark(profiles: Sequence[ColumnProfile], sep: str | None) -> str:
    """The mark in these columns of numbers. `sep` is None for a sheet."""
    point_by_default = sep in POINT_SEPARATORS
    point, comma = _first(profiles, "."), _first(profiles, ",")
    if comma and (point := point or (_first(profiles, "either.") if point_by_default else None)):
        raise DataError(
            f"The decimal mark is unclear. Column {point}, but column {comma}. Pass decimal=',' "
            "if the second is a number, or decimal='.' to keep it as text."
        )
    if comma:
        _check_lists([profile for profile in profiles if profile.has(",")], sep)
        return ","
    # A number that a spreadsheet stores as such says nothing of how its text cells are written.
    if _first([profile for profile in profiles if not profile.stored_fractions], "."):
        return "."
    unclear = _first(profiles, "either,")
    if not unclear and not point_by_default and (unclear := _first(profiles, "either.")):
        doubtful = [profile for profile in profiles if profile.has("either.")]
        if sep in ("\t", "|") and all(map(_has_three_decimals, doubtful)):
            warn(
                f"Column {unclear}, and the point is read as the decimal mark. If it sets off "
                "thousands, pass decimal=','. decimal='.' confirms this reading."
            )
            return "."
    if unclear:
        raise DataError(
            f"Column {unclear}, where the mark may set off either decimals or thousands. Name the "
            "decimal mark with decimal='.' or decimal=','."
        )
    return "."


def _first(profiles: Sequence[ColumnProfile], kind: str) -> str | None:
    return next(
        (f"{each.name!r} has {each.has(kind)}" for each in profiles if each.has(kind)), None
    )


def _has_three_decimals(profile: ColumnProfile) -> bool:
    """Whether cells like 1.234 are the rule, and not the few whole numbers above 999."""
    return profile.counts["either."] > max(2, profile.counts["whole"])


def _check_lists(profiles: Sequence[ColumnProfile], sep: str | None) -> None:
    """A questionnaire writes two ticked boxes as 1,2, which is also a number."""
    # Semicolons go with decimal commas, and so does any comma that cannot be that of a list.
    commas_likely = sep == ";" or not all(profile.may_be_lists for profile in profiles)
    for profile in profiles:
        found = f"Column {profile.name!r} has {profile.has(',')}"
        if not commas_likely and (sep in (",", None) or profile.looks_like_lists):
            raise DataError(
                f"{found}, which may be a number or a list of answers. Pass decimal=',' if it is "
                "a number, or decimal='.' to keep it as text."
            )
        if profile.looks_like_lists:
            warn(
                f"{found}, which is read as a number. If it is a list of answers, pass "
                f"text=[{profile.name!r}]. decimal=',' confirms this reading."
            )
