# SPDX-License-Identifier: GPL-3.0-or-later
"""One method, on one kind of graph, at one noise level."""

import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field
from importlib import import_module
from typing import Any

import numpy as np

from ..errors import InputError
from ..own_methods import BUILT_IN, Choice, OwnMethods
from .theory import Array, Theory, predict

_study = import_module(".._study", __package__)


def algorithms() -> list[str]:
    """The name of every method."""
    return sorted(_study.algorithms())


@dataclass(frozen=True, eq=False)
class Result:
    """One value for each iteration. Angles are of the total phase, 2πT·f + θ."""

    spread_deg: Array
    """The sample standard deviation over nodes after the update, as a mean over trials."""
    spread_sd_deg: Array
    """Its standard deviation over trials. NaN for one trial."""
    estimate_error_deg: Array
    """The RMS error of what nodes report of themselves. NaN for a method that reports none."""
    mean_error_deg: Array
    """The distance of the nodes' mean from the mean that they began with."""
    freq_spread_hz: Array = field(default_factory=lambda: np.empty(0))
    """As `spread_deg`, of frequency alone."""

    @property
    def iterations_to_converge(self) -> int | None:
        """The first, from 1, whose spread is within 10 % of the last. None if that is NaN."""
        # The small term is for a complete graph, whose spread is all rounding error.
        near = np.isclose(self.spread_deg, self.spread_deg[-1], rtol=0.1, atol=1e-9)
        return int(np.argmax(near)) + 1 if near.any() else None


@dataclass(frozen=True, eq=False)
class Trace:
    """One trial's true states, as [iteration, node]. Row 0 is the start."""

    freq_hz: Array
    """From the carrier."""
    phase_rad: Array


@dataclass(frozen=True)
class Study:
    """Give `nodes` and `connectivity` for a new random graph in each trial, or give a `graph`.

    `graph` is a square matrix, dense or SciPy sparse, in which `graph[n, m]` is 1 if node n hears
    node m, and 0 if not. Its diagonal is ignored. The other fields are the flags of
    `dpasync study`. What cannot be run raises ValueError.
    """

    algorithm: str
    nodes: int | None = None
    connectivity: float | None = None
    _: KW_ONLY
    graph: Any = None
    two_way: bool = False
    snr_db: float = 30.0
    true_bounds: bool = False
    drift_scale: float = 1.0
    init: str = "b"
    em_memory: float = 0.99
    iterations: int = 100
    trials: int = 1000
    seed: int = 1
    lms_step: float = 0.0
    consensus_gain: float = 0.0
    vb_confidence: float = 300.0
    vb_passes: int = 3
    frequency_step_hz: float = 100.0
    clock_model: Choice = None
    mixing: Choice = None

    @property
    def message_bytes(self) -> int:
        """What one node broadcasts in one iteration, at 8 bytes a number."""
        return _study.message_bytes(self._settings()["algorithm"])

    def run(self, *, threads: int = 0, progress: Callable[[int], Any] | None = None) -> Result:
        """Runs every trial. `progress` is told how many are done; 0 `threads` means every core."""
        with self._running(threads) as settings:
            return Result(*_study.run(settings, progress).T.copy())

    def trace(self, trial: int = 0) -> Trace:
        """Every node's state through one trial."""
        with self._running() as settings:
            states = _study.trace(settings, _whole("trial", trial))
        return Trace(states[:, 0], states[:, 1])

    def weights(self, trial: int = 0) -> Array:
        """One trial's weighting matrix W, as [listener, sender]."""
        if self.mixing not in (None, BUILT_IN):
            raise InputError("a mixing rule gives new weights in each iteration, so there is no W")
        return _study.weights(self._settings(), _whole("trial", trial))

    def theory(self, graphs: int = 1) -> Theory:
        """What the first `graphs` trials' weights would leave, if nodes did not filter."""
        if graphs < 1:
            raise InputError(f"graphs must be at least 1, not {graphs}")
        return predict(map(self.weights, range(graphs)), _study.step_noise_deg(self._settings()))

    @contextmanager
    def _running(self, threads: int = 0) -> Iterator[dict[str, Any]]:
        own = OwnMethods(self.clock_model, self.mixing)
        settings = self._settings(1 if own.is_python else threads)
        if not own.plugins:
            yield settings
            return
        try:
            yield settings | {"plugins": own.plugins}
        except ValueError as error:
            if str(error).startswith("at node "):
                own.fail(str(error))
            raise

    def _settings(self, threads: int = 0) -> dict[str, Any]:
        if self.algorithm not in algorithms():
            raise InputError(
                f"algorithm {self.algorithm!r} is not one of {', '.join(algorithms())}"
            )
        settings: dict[str, Any] = {**vars(self), **self._graph_settings(), "threads": threads}
        for name in ("nodes", "iterations", "trials", "seed", "threads", "vb_passes"):
            settings[name] = _whole(name, settings[name])
        tuning = ("lms_step", "consensus_gain", "vb_confidence", "frequency_step_hz")
        for name in ("snr_db", "drift_scale", "em_memory", *tuning):
            settings[name] = float(settings[name])
        return settings

    def _graph_settings(self) -> dict[str, Any]:
        if self.graph is None:
            if self.nodes is None or self.connectivity is None:
                raise InputError("give nodes and connectivity, or a graph")
            return {"connectivity": float(self.connectivity)}
        if self.nodes is not None or self.connectivity is not None:
            raise InputError("give nodes and connectivity, or a graph, but not both")
        hears = self.graph.tocsr() if hasattr(self.graph, "tocsr") else np.asarray(self.graph)
        if len(hears.shape) != 2 or hears.shape[0] != hears.shape[1]:
            raise InputError(f"graph must be a square matrix, not of shape {hears.shape}")
        listeners, senders = hears.nonzero()
        links = np.column_stack([senders, listeners])[senders != listeners]
        if len(links) and not np.all(hears[links[:, 1], links[:, 0]] == 1):
            raise InputError("graph must hold only 0 and 1: the algorithm sets the weights")
        return {"nodes": hears.shape[0], "links": links}


def _whole(name: str, value: Any) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        raise InputError(f"{name} must be a whole number, not {value!r}") from None
    if number < 0:
        raise InputError(f"{name} cannot be negative, as {number} is")
    if number >= 2 ** (64 if name == "seed" else 63):
        raise InputError(f"{name} cannot be as large as {number}")
    return number
