"""From a saved file to the policy of its kind."""

from __future__ import annotations

import os
from dataclasses import replace

from .envelope import Envelope, read_envelope
from .excluding import ExcludingPolicy
from .lottery import LotteryPolicy
from .plugin import PlugInPolicy
from .policy import Policy, unpack
from .ranking import RankingPolicy
from .smooth.fitted import LogisticPolicy, MLPPolicy
from .tree.fitted import TreePolicy
from .written import ArmPolicy, RulePolicy

KINDS: dict[str, type[Policy]] = {
    "tree": TreePolicy,
    "logistic": LogisticPolicy,
    "mlp": MLPPolicy,
    "rule": RulePolicy,
    "arm": ArmPolicy,
    "lottery": LotteryPolicy,
    "plugin": PlugInPolicy,
    "ranking": RankingPolicy,
    "excluding": ExcludingPolicy,
}


def load_policy(path: str | os.PathLike[str]) -> Policy:
    """Read a policy that `Policy.save` wrote. No code in the file is ever run.

    Parameters
    ----------
    path : str or path
        The JSON file. One that is cut short, edited, too large or from a newer version gets a
        `DataError`.

    Returns
    -------
    Policy
        It decides and prints as the saved one did.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import causaltransfer as ct
    >>> policy = ct.Rules([0, "age > 50"]).fit({"age": [30, 70]}, [[1, 0], [0, 1]])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     policy.save(pathlib.Path(folder, "policy.json"))
    ...     print(ct.load_policy(pathlib.Path(folder, "policy.json")))
    treat if age > 50
    """
    return read_envelope(path, _unpack)


def _unpack(envelope: Envelope) -> Policy:
    if envelope.kind not in KINDS:
        raise ValueError(f"its kind of policy, {envelope.kind!r}, is not known to this version")
    kind = KINDS[envelope.kind]
    within = {key: _unpack(envelope.around(envelope.body[key])) for key in kind._holds}
    return unpack(kind, replace(envelope, body=envelope.body | within))
