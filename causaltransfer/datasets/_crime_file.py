"""Find, fetch and read the Communities and Crime file."""

from __future__ import annotations

import io
import os
from pathlib import Path

import pandas as pd

from .._exceptions import DataError, warn
from .._io.atomic import replacing

_URL = "https://archive.ics.uci.edu/ml/machine-learning-databases/communities/communities.data"
_ROWS = 1994
_MOST_BYTES = 20_000_000
_TIMEOUT_SECONDS = 30
_HEADER = """
    state county community communityname fold population householdsize racepctblack racePctWhite
    racePctAsian racePctHisp agePct12t21 agePct12t29 agePct16t24 agePct65up numbUrban pctUrban
    medIncome pctWWage pctWFarmSelf pctWInvInc pctWSocSec pctWPubAsst pctWRetire medFamInc perCapInc
    whitePerCap blackPerCap indianPerCap AsianPerCap OtherPerCap HispPerCap NumUnderPov
    PctPopUnderPov PctLess9thGrade PctNotHSGrad PctBSorMore PctUnemployed PctEmploy PctEmplManu
    PctEmplProfServ PctOccupManu PctOccupMgmtProf MalePctDivorce MalePctNevMarr FemalePctDiv
    TotalPctDiv PersPerFam PctFam2Par PctKids2Par PctYoungKids2Par PctTeen2Par PctWorkMomYoungKids
    PctWorkMom NumIlleg PctIlleg NumImmig PctImmigRecent PctImmigRec5 PctImmigRec8 PctImmigRec10
    PctRecentImmig PctRecImmig5 PctRecImmig8 PctRecImmig10 PctSpeakEnglOnly PctNotSpeakEnglWell
    PctLargHouseFam PctLargHouseOccup PersPerOccupHous PersPerOwnOccHous PersPerRentOccHous
    PctPersOwnOccup PctPersDenseHous PctHousLess3BR MedNumBR HousVacant PctHousOccup PctHousOwnOcc
    PctVacantBoarded PctVacMore6Mos MedYrHousBuilt PctHousNoPhone PctWOFullPlumb OwnOccLowQuart
    OwnOccMedVal OwnOccHiQuart RentLowQ RentMedian RentHighQ MedRent MedRentPctHousInc
    MedOwnCostPctInc MedOwnCostPctIncNoMtg NumInShelters NumStreet PctForeignBorn PctBornSameState
    PctSameHouse85 PctSameCity85 PctSameState85 LemasSwornFT LemasSwFTPerPop LemasSwFTFieldOps
    LemasSwFTFieldPerPop LemasTotalReq LemasTotReqPerPop PolicReqPerOffic PolicPerPop
    RacialMatchCommPol PctPolicWhite PctPolicBlack PctPolicHisp PctPolicAsian PctPolicMinor
    OfficAssgnDrugUnits NumKindsDrugsSeiz PolicAveOTWorked LandArea PopDens PctUsePubTrans PolicCars
    PolicOperBudg LemasPctPolicOnPatr LemasGangUnitDeploy LemasPctOfficDrugUn PolicBudgPerPop
    ViolentCrimesPerPop
"""
COLUMNS = tuple(_HEADER.split())


def read_file(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a copy that the user has."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"path must be the path of a file, not {type(path).__name__}.")
    remedy = "Pass UCI's communities.data, or a CSV file of the same columns with a header."
    try:
        table = _parse(_content(Path(path).expanduser()))
    except OSError as error:
        raise DataError(f"Cannot read {str(path)!r}: {error.strerror}. {remedy}") from error
    except ValueError as error:
        raise DataError(f"{str(path)!r} is not Communities and Crime: {error}. {remedy}") from error
    if len(table) != _ROWS:
        warn(f"{str(path)!r} has {len(table):,} rows, where the published file has {_ROWS:,}.")
    return table


def read_cached() -> pd.DataFrame:
    """Read the cached copy, downloading it first if there is none."""
    cached = _cache_folder() / "communities.data"
    if os.path.exists(cached):
        try:
            return _parse_whole(_content(cached))
        except (OSError, ValueError) as error:
            raise DataError(
                f"The cached file {str(cached)!r} is damaged: {error}. Delete it to download "
                "it again, or pass the path of another copy."
            ) from error
    content, table = _download()
    try:
        cached.parent.mkdir(parents=True, exist_ok=True)
        with replacing(cached) as scratch:
            scratch.write_bytes(content)
    except (OSError, DataError):
        warn(
            f"The download could not be kept in {str(cached.parent)!r}, so it will be repeated "
            "next time. Set CAUSALTRANSFER_CACHE to a writable folder."
        )
    return table


def _cache_folder() -> Path:
    if chosen := os.environ.get("CAUSALTRANSFER_CACHE"):
        return Path(chosen).expanduser()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "causaltransfer"


def _download() -> tuple[bytes, pd.DataFrame]:
    import http.client
    import urllib.request

    remedy = "If you are offline, fetch that file elsewhere and pass its path."
    try:
        with urllib.request.urlopen(_URL, timeout=_TIMEOUT_SECONDS) as response:
            content = response.read(_MOST_BYTES + 1)
    except (OSError, http.client.HTTPException) as error:
        raise DataError(f"Cannot download {_URL}: {error}. {remedy}") from error
    try:
        return content, _parse_whole(content)
    except ValueError as error:
        raise DataError(f"{_URL} did not give the data: {error}. {remedy}") from error


def _content(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_MOST_BYTES + 1)


def _parse_whole(content: bytes) -> pd.DataFrame:
    table = _parse(content)
    if len(table) != _ROWS:
        raise ValueError(f"it has {len(table):,} rows instead of {_ROWS:,}")
    return table


def _parse(content: bytes) -> pd.DataFrame:
    """The table in either layout. A ValueError says what is wrong with it."""
    if len(content) > _MOST_BYTES:
        raise ValueError("it is far too large")
    text = content.decode("utf-8-sig", errors="replace").lstrip()
    has_header = "communityname" in text.partition("\n")[0]
    table = pd.read_csv(io.StringIO(text), header=0 if has_header else None, na_values="?")
    if has_header and (absent := [name for name in COLUMNS if name not in table]):
        raise ValueError(f"it lacks {len(absent)} of the columns, such as {absent[0]!r}")
    if not has_header and table.shape[1] != len(COLUMNS):
        raise ValueError(f"it has {table.shape[1]} columns instead of {len(COLUMNS)}")
    table = table[list(COLUMNS)] if has_header else table.set_axis(COLUMNS, axis=1)
    if table.empty:
        raise ValueError("it has no rows")
    for name in COLUMNS:
        if name != "communityname" and table[name].dtype.kind not in "if":
            raise ValueError(f"column {name!r} holds text")
    if table[[COLUMNS[0], COLUMNS[-1]]].isna().any(axis=None):
        raise ValueError("some of its rows are cut short")
    return table.copy()
