"""What every fitted policy offers."""

from __future__ import annotations

import copy
import html
import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._data.arms import MOST_ARMS
from .._data.columns import as_frame
from .._exceptions import DataError, listing, warn
from .._types import Ints, Label, Table
from .envelope import Envelope, write_envelope
from .features import Feature, read_features
from .labels import count_arms, labels_at, position_of


@dataclass(frozen=True)
class Segments:
    """The groups into which a policy sorts rows: a tree's leaves, or else one for each arm.

    Attributes
    ----------
    labels : tuple of str
        Each group in words.
    actions : tuple of int
        The position of the arm that each group gets.
    index : array of shape (n,)
        Each row's position in `labels`.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> policy = ct.Rules(["age > 50"]).fit({"age": [30, 70]}, [[1, 0], [0, 1]])
    >>> policy.segments({"age": [45]}).labels
    ('not treated', 'treated')
    """

    labels: tuple[str, ...]
    actions: tuple[int, ...]
    index: Ints


class Policy(ABC):
    """A fitted rule that says whom to treat.

    For one of your own, set `features` and write `decide`.

    Attributes
    ----------
    features : tuple of Feature
        The columns that the decisions depend on, and no others.
    arms : tuple or None
        With more than two arms, each one's label. The control comes first.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> policy = ct.Rules([0, "age > 50"]).fit({"age": [30, 70]}, [[1, 0], [0, 1]])
    >>> policy.predict({"age": [45, 55]})
    array([0, 1])
    """

    features: tuple[Feature, ...]
    arms: tuple[Label, ...] | None = None
    _kind: ClassVar[str] = ""
    """The name of this kind of policy in a saved file."""
    _learned_on: str | None = None
    """A digest of the outcomes that `transport` learned it from. Its value there is optimistic."""
    _caution: str | None = None
    """Why the data that it comes from could not answer, if they could not."""
    _holds: ClassVar[tuple[str, ...]] = ()
    """The keys of its saved body that are policies themselves."""

    @property
    def _is_one_draw(self) -> bool:
        """Whether it shares out the arms among the rows of one call, so that it needs them all."""
        return False

    @abstractmethod
    def decide(self, table: pd.DataFrame) -> Ints:
        """The position of each row's arm, where 0 is the control. Call `predict` on raw rows.

        Parameters
        ----------
        table : DataFrame
            The `features` alone, as floats and categories. Values may be missing.

        Returns
        -------
        array of shape (n,)

        Examples
        --------
        >>> import causaltransfer as ct
        >>> import pandas as pd
        >>> policy = ct.Rules(["age > 50"]).fit({"age": [30, 70]}, [[1, 0], [0, 1]])
        >>> policy.decide(pd.DataFrame({"age": [45.0, 55.0]}))
        array([0, 1])
        """

    def predict(self, X: Table | ArrayLike) -> np.ndarray:
        """Decide for new rows.

        Parameters
        ----------
        X : table or array
            Columns are matched by name, and only the `features` are needed.

        Returns
        -------
        array of shape (n,)
            1 for each row to treat, else 0. With more than two arms, each row's label.

        Examples
        --------
        >>> import causaltransfer as ct
        >>> policy = ct.Rules(["age > 50"]).fit({"age": [30, 70]}, [[1, 0], [0, 1]])
        >>> policy.predict({"age": [45, 55]})
        array([0, 1])
        """
        positions = arms_of(self, X)
        self._warn_of_caution()
        if self._is_one_draw and (shortfall := self._shortfall(self._read(X))):
            warn(shortfall)
        return positions if self.arms is None else labels_at(positions, self.arms)

    def segments(self, X: Table) -> Segments:
        """Sort rows into the groups that the policy tells apart.

        Parameters
        ----------
        X : table or array
            As for `predict`.

        Returns
        -------
        Segments

        Examples
        --------
        >>> import causaltransfer as ct
        >>> policy = ct.Rules(["age > 50"]).fit({"age": [30, 70]}, [[1, 0], [0, 1]])
        >>> policy.segments({"age": [45, 55]}).index
        array([0, 1])
        """
        names = ("not treated", "treated")
        labels = names if self.arms is None else tuple(f"given {arm}" for arm in self.arms)
        return Segments(labels, tuple(range(len(labels))), arms_of(self, X))

    def notes(self) -> tuple[str, ...]:
        """Caveats that a reader must see, such as a search that was cut short.

        Returns
        -------
        tuple of str

        Examples
        --------
        >>> import causaltransfer as ct
        >>> ct.Logistic().fit([30, 70], [[1, 0], [0, 1]]).notes()
        ()
        """
        return ()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy as versioned JSON, which `load_policy` reads.

        Parameters
        ----------
        path : str or path
            The file. It is replaced whole or not at all. A suffix that names another format, such
            as .csv or .pkl, gets a warning.

        Examples
        --------
        >>> import causaltransfer as ct
        >>> import tempfile
        >>> policy = ct.Rules(["age > 50"]).fit({"age": [30, 70]}, [[1, 0], [0, 1]])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     policy.save(f"{folder}/policy.json")
        """
        write_envelope(self._envelope(), path)
        self._warn_of_caution()

    def __str__(self) -> str:
        names = listing((feature.name for feature in self.features), 12)
        return f"decide as {type(self).__name__} does, from {names or 'no column'}"

    def __repr__(self) -> str:
        return str(self) if self._caution is None else f"{self}\n({self._caution})"

    def _repr_html_(self) -> str:
        style = 'class="tex2jax_ignore mathjax_ignore" style="font-family:monospace"'
        return f"<pre {style}>{html.escape(Policy.__repr__(self))}</pre>"

    def _read(self, X: Table | ArrayLike) -> pd.DataFrame:
        """The table that `decide` takes."""
        return read_features(as_frame(X, "X"), self.features)

    def _shortfall(self, table: pd.DataFrame) -> str | None:
        """A warning, if these rows are too few for its one draw to keep its shares."""
        return None

    def _warn_of_caution(self) -> None:
        if self._caution is not None:
            warn(self._caution)

    def _envelope(self) -> Envelope:
        version = self._version() if self._caution is None else 3
        details = self._learned_on, self.arms, version, self._caution
        return Envelope(self._kind, self.features, self._to_json(), *details)

    def _version(self) -> int:
        """The oldest format that holds this policy."""
        return 1 if self.arms is None else 2

    def _to_json(self) -> dict[str, Any]:
        """Everything but the kind and the features, as plain JSON values."""
        raise DataError(f"A {type(self).__name__} cannot be saved as JSON. Pickle it instead.")

    @classmethod
    def _from_json(cls, features: tuple[Feature, ...], body: dict[str, Any]) -> Self:
        """Undo `_to_json`. The body has gained `n_arms`, and the caller sets `arms`.

        KeyError, TypeError and ValueError all mean a damaged file.
        """
        raise ValueError(f"a {cls.__name__} is never saved")


def arms_of(policy: Policy, X: Table | ArrayLike) -> Ints:
    """The position of the arm that a policy gives to each row of a table."""
    table = policy._read(X)
    chosen, count = np.asarray(policy.decide(table)), count_arms(policy.arms)
    if chosen.shape != (len(table),) or not np.isin(chosen, range(count)).all():
        raise DataError(
            f"{type(policy).__name__}.decide must give each of the {len(table):,} rows the "
            f"position of its arm, from 0 to {count - 1}. It gave {listing(chosen.ravel())}."
        )
    return chosen.astype(np.int64, copy=False)


def arms_in(policy: Policy, X: Table, labels: Sequence[Label] | None) -> Ints:
    """Each row's arm as a position among a study's `labels`, which are None for two arms."""
    if policy.arms is None and labels is None:
        return arms_of(policy, X)
    if policy.arms is not None and labels is not None:
        positions = [position_of(arm, labels) for arm in policy.arms]
        if None not in positions:
            return np.array(positions, np.int64)[arms_of(policy, X)]
    own, other = (
        "control and treatment" if arms is None else listing(arms, MOST_ARMS)
        for arms in (policy.arms, labels)
    )
    raise DataError(
        f"The policy chooses among {own}, but the arms here are {other}. Learn it on these arms, "
        "or wrap it in a function that turns its predict(table) into them."
    )


def unpack(kind: type[Policy], envelope: Envelope) -> Policy:
    """Rebuild a policy from what its `save` wrote."""
    body = envelope.body | {"n_arms": count_arms(envelope.arms)}
    policy = with_origin(kind._from_json(envelope.features, body), envelope.learned_on)
    object.__setattr__(policy, "arms", envelope.arms)
    return with_caution(policy, envelope.caution)


def origin_of(policy: object) -> str | None:
    """The digest of the outcomes that `transport` learned a policy from, if it did."""
    return policy._learned_on if isinstance(policy, Policy) else None


def with_caution(policy: Policy, caution: str | None) -> Policy:
    """A copy that warns with these words whenever it is used."""
    marked = copy.copy(policy)
    object.__setattr__(marked, "_caution", caution)
    return marked


def with_origin(policy: Policy, digest: str | None) -> Policy:
    """A copy that remembers the outcomes that it was learned from."""
    marked = copy.copy(policy)
    object.__setattr__(marked, "_learned_on", digest)
    return marked
