"""Fitted logistic rules and perceptrons: how they decide, print and are saved."""

from __future__ import annotations

import textwrap
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from ..._exceptions import DataError
from ..._types import Floats, Ints, Label
from ..features import Feature, require_complete
from ..policy import Policy
from .inputs import Filled, columns_of, encode, width
from .network import Layers, choices, log_odds

_BLOCK_CELLS = 4_000_000


def network_odds(layers: Layers, features: tuple[Feature, ...], table: pd.DataFrame) -> Floats:
    """The log-odds of complete rows, in blocks, since a factor's indicators can be many."""
    columns = columns_of(table, features)
    outputs = len(layers[-1][1])
    odds = np.empty(len(table) if outputs == 1 else (len(table), outputs))
    step = 1 + _BLOCK_CELLS // (1 + len(layers[0][0]))
    for first in range(0, len(table), step):
        block = odds[first : first + step]
        inputs = encode([column[first : first + step] for column in columns], features, len(block))
        block[:] = log_odds(layers, inputs)
    return odds


@dataclass(frozen=True, eq=False, repr=False)
class SmoothPolicy(Policy):
    """Gives each row the arm to which a network gives the greatest chance."""

    _name: ClassVar[str]
    features: tuple[Feature, ...]
    _layers: Layers
    """In the features' original units."""
    _passes: int
    converged: bool
    """Whether training met its stopping rule within `max_iter` passes."""
    arms: tuple[Label, ...] | None = None

    def __str__(self) -> str:
        if self.features:
            lines = self._describe()
        elif self.arms is not None:
            lines = [f"Give {self.arms[self._layers[0][1].argmax()]} to everyone."]
        else:
            lines = ["Treat everyone." if self._layers[0][1][0] >= 0 else "Treat no one."]
        return "\n".join([*lines, *(textwrap.fill(note, 80) for note in self.notes())])

    @abstractmethod
    def _describe(self) -> list[str]:
        """The lines that state a policy that is not constant."""

    def notes(self) -> tuple[str, ...]:
        if self.converged:
            return ()
        return (
            f"Training of the {self._name} did not converge: it was cut short at "
            f"max_iter={self._passes}, so the class may hold a better policy. Raise max_iter.",
        )

    def decide(self, table: pd.DataFrame) -> Ints:
        require_complete(table.drop(columns=list(self._fills)) if self._fills else table)
        with np.errstate(over="ignore", invalid="ignore"):
            odds = network_odds(self._layers, self.features, table)
        if (count := (~np.isfinite(odds if odds.ndim == 1 else odds.sum(axis=1))).sum()) > 0:
            raise DataError(
                f"The policy's score overflows in {count} rows, whose values lie far outside "
                "those that it was fitted on. Check their units, or remove the rows."
            )
        return choices(odds)

    @property
    def _fills(self) -> dict[str, float]:
        return {each.name: each.fill for each in self.features if isinstance(each, Filled)}

    def _version(self) -> int:
        return 2 if self._fills else super()._version()

    def _to_json(self) -> dict[str, Any]:
        layers = [{"weights": w.tolist(), "biases": b.tolist()} for w, b in self._layers]
        body = {"layers": layers, "passes": self._passes, "converged": self.converged}
        return body | {"fills": self._fills} if self._fills else body

    @classmethod
    def _from_json(cls, features: tuple[Feature, ...], body: dict[str, Any]) -> Self:
        fills = body.get("fills", {})
        features = tuple(
            Filled(f.name, f.levels, f.ordered, float(_numbers([fills[f.name]])[0]))
            if f.name in fills
            else f
            for f in features
        )
        layers, inputs = [], sum(map(width, features))
        for layer in body["layers"]:
            biases = _numbers(layer["biases"])
            weights = np.array([_numbers(row) for row in layer["weights"]])
            if weights.shape != ((inputs, len(biases)) if inputs else (0,)):
                raise ValueError(f"a layer needs {inputs} rows of {len(biases)} weights")
            layers.append((weights.reshape(inputs, len(biases)), biases))
            inputs = len(biases)
        count = body.get("n_arms", 2)
        if not layers or inputs != (1 if count == 2 else count):
            raise ValueError("the last layer must have one unit, or one for each of many arms")
        if (len(layers) > 1) != (cls._kind == "mlp" and bool(features)):
            raise ValueError("a perceptron with features, and no other policy, has hidden layers")
        if type(body["converged"]) is not bool or type(body["passes"]) is not int:
            raise TypeError("converged must be true or false, and passes a whole number")
        return cls(features, tuple(layers), body["passes"], body["converged"])


@dataclass(frozen=True, eq=False, repr=False)
class LogisticPolicy(SmoothPolicy):
    """Treats where a weighted sum of the features is zero or more.

    Attributes
    ----------
    params : Series or DataFrame
        The intercept and coefficients.
    converged : bool
        Whether training met its stopping rule.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> list(ct.Logistic().fit({"age": [30, 70]}, [[1, 0], [0, 1]]).params.index)
    ['Intercept', 'age']
    """

    _kind = "logistic"
    _name = "logistic rule"
    _digits: int = 17
    """How many significant digits to print."""

    @property
    def params(self) -> pd.Series | pd.DataFrame:
        """The intercept and coefficients in the original units.

        Only their ratios matter to the rule. They are not effects of the features. With
        more than two arms there is a column for each, and the control's is zero.
        """
        labels = [label for feature in self.features for label, _ in _names(feature)]
        weights, bias = self._layers[0]
        values, index = np.vstack([bias, weights]), ["Intercept", *labels]
        if self.arms is None:
            return pd.Series(values[:, 0], index=index)
        return pd.DataFrame(values, index=index, columns=list(self.arms))

    def _describe(self) -> list[str]:
        if self.arms is None:
            return ["Treat if this sum is zero or more:", *self._sum_lines(0)]
        lines = ["Give the arm whose sum is largest, and of equals the first:"]
        for position, label in enumerate(self.arms):
            lines += [f"{label}:", *(self._sum_lines(position) or ["  0"])]
        return lines

    def _sum_lines(self, unit: int) -> list[str]:
        weights, bias = self._layers[0]
        terms = ["", *(f" * {term}" for feature in self.features for _, term in _names(feature))]
        shown = [
            ("-" if value < 0 else "+", f"{abs(value):.{self._digits}g}", term)
            for value, term in zip([bias[unit], *weights[:, unit]], terms, strict=True)
            if value != 0
        ]
        size = max((len(number) for _, number, _ in shown), default=0)
        return [f"  {sign} {number:>{size}}{term}" for sign, number, term in shown]

    def _to_json(self) -> dict[str, Any]:
        return super()._to_json() | {"digits": self._digits}

    @classmethod
    def _from_json(cls, features: tuple[Feature, ...], body: dict[str, Any]) -> Self:
        read = super()._from_json(features, body)
        if type(body["digits"]) is not int or not 1 <= body["digits"] <= 17:
            raise ValueError("digits must be a whole number from 1 to 17")
        return cls(read.features, read._layers, read._passes, read.converged, None, body["digits"])


class MLPPolicy(SmoothPolicy):
    """Treats where a multilayer perceptron gives a chance of at least one half.

    Attributes
    ----------
    converged : bool
        Whether training met its stopping rule.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> ct.MLP().fit({"age": [30, 70]}, [[1, 0], [0, 1]]).converged
    True
    """

    _kind = "mlp"
    _name = "perceptron"

    def _describe(self) -> list[str]:
        units = " + ".join(str(len(biases)) for _, biases in self._layers[:-1])
        names = ", ".join(feature.name for feature in self.features)
        network = f"a perceptron with {units} hidden units"
        rule = f"Treat where {network} says so"
        if self.arms is not None:
            rule = f"Give the arm that {network} picks"
        text = f"{rule}. It reads {names}, and has no short form: use predict() for its decisions."
        return textwrap.wrap(text, 80, break_long_words=False, break_on_hyphens=False)


def readable(policy: SmoothPolicy, table: pd.DataFrame) -> LogisticPolicy:
    """The rule with each factor's first level at zero, and as few digits as these rows need.

    Applied by hand, the printed rule then decides every one of them as `predict` does.
    """
    weights, bias = (part.copy() for part in policy._layers[0])
    if policy.arms is not None:
        weights, bias = weights - weights[:, :1], bias - bias[0]
    first = 0
    for feature in policy.features:
        if feature.levels is not None:
            bias += weights[first]
            weights[first : first + width(feature)] -= weights[first].copy()
        first += width(feature)

    def decisions(digits: int) -> Ints:
        rounded = np.vectorize(lambda value: float(f"{value:.{digits}g}"), otypes=[float])
        layers = [(rounded(weights), rounded(bias))]
        return choices(network_odds(layers, policy.features, table))

    exact = decisions(17)
    digits = next(d for d in range(4, 18) if np.array_equal(decisions(d), exact))
    layers = ((weights, bias),)
    return LogisticPolicy(
        policy.features, layers, policy._passes, policy.converged, policy.arms, digits
    )


def _names(feature: Feature) -> list[tuple[str, str]]:
    """Each of a feature's inputs, as `params` labels it and as a printed sum writes it."""
    name = feature.name
    if feature.levels is not None:
        names = [(f"{name}[{level}]", f"({name} == {level!r})") for level in feature.levels]
    elif isinstance(feature, Filled):
        names = [(name, f"({name}, or {feature.fill!r} if missing)")]
    else:
        names = [(name, name)]
    if isinstance(feature, Filled):
        names.append((f"{name} is missing", f"({name} is missing)"))
    return names


def _numbers(values: Any) -> Floats:
    if not isinstance(values, list) or not all(type(value) in (int, float) for value in values):
        raise TypeError("weights and biases must be lists of numbers")
    if not values or not all(abs(value) < 1.7e308 for value in values):
        raise ValueError("weights and biases must be finite, and a layer needs a unit")
    return np.array(values, dtype=np.float64)
