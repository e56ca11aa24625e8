"""FALCON: Algorithm IV.1 of Goldman, Puchkin, Shcherbakova and Vinogradova, "A Contrastive Approach to Online Change
Point Detection", at a flat cost.

Three things bound it: the candidates τ are thinned; τ counts at most `reference` observations; and on normal scores,
a few quadrature nodes stand for the sample before τ.
"""

import math
from typing import Annotated, Any, Literal, NamedTuple, Unpack

import numpy as np
from pydantic import Field

from detectors.errors import InputError
from detectors.jit import borrowing
from detectors.online.explain.describe import Suspect
from detectors.online.methods.base import bases, candidates
from detectors.online.methods.base.joint import JointDetector
from detectors.online.methods.falcon import leader
from detectors.online.numerics.logistic import softplus_and_sigmoid
from detectors.online.options import CommonOptions
from detectors.online.preprocess import plain
from detectors.online.state import require

LN2 = math.log(2.0)
MOST_MATRIX_ENTRIES = 500_000
CURVATURE = 2.0  # β·τ at which the leader's quadratic has the loss's own curvature at θ = 0.
SEEN, BEST_LAG = range(2)


class FalconOptions(CommonOptions, total=False):
    method: Annotated[Literal["falcon"], Field(default="falcon")]
    basis: Annotated[bases.Basis, Field(default="hermite", description="The discriminator's features.")]
    degree: Annotated[int, Field(default=2, ge=1, le=8, description="1 sees the level, 2 the spread, more the shape.")]
    beta: Annotated[float | None, Field(default=None, ge=1e-9, le=1e9, description="β of the leader; null takes 2/τ.")]
    radius: Annotated[
        float | None,
        Field(default=None, ge=1e-6, le=1e6, description="Of θ's ball; null takes 0.75, or 10 on raw data."),
    ]
    score: Annotated[
        Literal["before", "after"],
        Field(default="before", description="Score the loss before θ is updated, as printed, or after."),
    ]
    candidates: Annotated[int, Field(default=24, ge=8, le=512, description="Change times tried at once.")]
    reference: Annotated[int, Field(default=200, ge=8, le=2048, description="Most observations counted before τ.")]


class _Past(NamedTuple):
    """The sample before a candidate: weighted nodes, or if there are no weights a ring of the latest features."""

    features: np.ndarray
    weights: np.ndarray
    most: int


@borrowing
def _loss(
    past: _Past,
    tau: int,
    size: int,
    psi: np.ndarray,
    theta: np.ndarray,
    k: int,
    gradient: np.ndarray,
    with_gradient: bool,
) -> float:
    """φ of eq. (11) at candidate k's θ, and its gradient, both divided by τ."""
    nodes = len(past.weights)
    count = nodes or min(tau, past.most)
    f = 0.0
    for j in range(size):
        f += theta[k, j] * psi[j]
    loss, pull = softplus_and_sigmoid(f)
    for j in range(size):
        gradient[j] = pull * psi[j]
    for s in range(count):
        row = s if nodes else (tau - 1 - s) % len(past.features)
        weight = past.weights[s] if nodes else 1.0 / count
        f = 0.0
        for j in range(size):
            f -= theta[k, j] * past.features[row, j]
        softplus, pull = softplus_and_sigmoid(f)
        loss += weight * softplus
        for j in range(size if with_gradient else 0):
            gradient[j] -= weight * pull * past.features[row, j]
    return loss - 2.0 * LN2


@borrowing
def _watch(
    leaders: leader.Leaders,
    taus: np.ndarray,
    gains: np.ndarray,
    progress: np.ndarray,
    past: _Past,
    settings: tuple[float, float, bool],
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    unrolled: tuple[int, ...],
    features: np.ndarray,
    trusts: np.ndarray,
    threshold: float,
    statistics: np.ndarray,
) -> int:
    """`gains[k]` is −Σφ, which is t·T̂ of step 4. Unless `unrolled` is empty, its length is the number of features."""
    beta, radius, score_after = settings
    size, on_nodes = len(unrolled) or features.shape[1], len(past.weights) > 0
    psi, gradient, work, factor = scratch
    for row in range(len(features)):
        statistics[row] = 0.0
        if on_nodes and trusts[row] == 0.0 and progress[SEEN] == 0:
            continue  # The nodes are all the warm-up that is needed.
        for j in range(size):
            psi[j] = features[row, j]
        seen = progress[SEEN] = max(progress[SEEN], on_nodes)
        if seen > 0:
            slot = candidates.admit(taus, seen)
            leader.reset(leaders, slot)
            gains[slot] = 0.0
        best = -math.inf if seen > 0 else 0.0
        for k in range(len(taus)):
            if taus[k] == candidates.EMPTY:
                continue
            tau, lag = past.most if on_nodes else min(taus[k], past.most), seen + 1 - taus[k]
            loss = _loss(past, taus[k], size, psi, leaders.theta, k, gradient, True)
            for j in range(size):
                gradient[j] *= tau
            leader.step(leaders, k, size, gradient, beta or CURVATURE / tau, radius, work, factor)
            if score_after:
                loss = _loss(past, taus[k], size, psi, leaders.theta, k, gradient, False)
            gains[k] -= tau * loss
            if gains[k] / (tau + lag) > best:
                best, progress[BEST_LAG] = gains[k] / (tau + lag), lag
        if not on_nodes:
            for j in range(size):
                past.features[seen % len(past.features), j] = psi[j]
        progress[SEEN] = seen + 1
        statistics[row] = trusts[row] * best if trusts[row] > 0.0 else 0.0
        if statistics[row] > threshold:
            return row
    return -1


class Falcon(JointDetector):
    """A linear discriminator for each candidate change time, trained online to tell what came after from before."""

    method = "falcon"
    Options = FalconOptions

    def __init__(self, dimensions: int = 1, **options: Unpack[FalconOptions]) -> None:
        super().__init__(dimensions, options)
        basis, degree, slots = self.options["basis"], self.options["degree"], self.options["candidates"]
        size = bases.feature_count(basis, degree, self.dimensions)
        if slots * size**2 > MOST_MATRIX_ENTRIES:
            raise InputError(f"{slots} candidates with {size} features each are too many: lower the degree", "degree")
        self._leaders = leader.allocate(slots, size)
        self._taus, self._gains, self._progress = np.zeros(slots, np.int64), np.zeros(slots), np.zeros(2, np.int64)
        reference = self.options["reference"]
        if self._ranked:
            self._past = _Past(*bases.normal_features(basis, degree, self.dimensions), reference)
        else:
            self._past = _Past(np.zeros((reference + max(candidates.HORIZON, slots), size)), np.zeros(0), reference)
        self._past_points = np.zeros((len(self._past.features), self.dimensions))
        # On scores of unit variance a small ball keeps the first, ill-determined steps from costing much.
        radius = self.options["radius"] or (10.0 if self.options["preprocess"] == "none" else 0.75)
        self._settings = (self.options["beta"] or 0.0, radius, self.options["score"] == "after")
        self._scratch = (np.empty(size), np.empty(size), np.empty(size), np.empty((3, size, size)))
        self._unrolled = (0,) * size if size == 3 else ()  # The default's size gets a kernel of its own.

    @property
    def tick_cost(self) -> float:
        slots, size = self._leaders.theta.shape
        evaluations = (len(self._past.weights) or self._past.most) * (2 if self.options["score"] == "after" else 1)
        return float(slots * (evaluations * (4 + size) + 4 * size**2 + size**3 // 8 + 80) * 1e-9)

    def _watch(self, points: np.ndarray, trusts: np.ndarray, threshold: float, statistics: np.ndarray) -> int:
        standard = self.options["preprocess"] != "none"
        features = bases.features(points, self.options["basis"], self.options["degree"], standard)
        state = (self._leaders, self._taus, self._gains, self._progress, self._past)
        return _watch(*state, self._settings, self._scratch, self._unrolled, features, trusts, threshold, statistics)

    def _suspect(self) -> Suspect:
        return Suspect(int(self._progress[BEST_LAG]))

    def _restart(self) -> None:
        super()._restart()
        self._taus[:] = candidates.EMPTY
        self._progress[:] = 0

    def _arrays(self) -> dict[str, np.ndarray]:
        own = {"taus": self._taus, "gains": self._gains, "progress": self._progress, **self._leaders._asdict()}
        if not self._ranked:
            # The other features follow from those of degree 1, so a dump leaves them out.
            self._past_points[:] = self._past.features[:, 1 : 1 + self.dimensions]
            own["past"] = self._past_points
        return super()._arrays() | own

    def _resume(self, notes: dict[str, Any]) -> None:
        super()._resume(notes)
        if not self._ranked:
            require(np.abs(self._past_points) <= plain.LARGEST, "points")
            basis, degree = self.options["basis"], self.options["degree"]
            self._past.features[:] = bases.features(self._past_points, basis, degree, standard=False)
        require(candidates.are_possible(self._taus, int(self._progress[SEEN])), "candidates")
        require((self._leaders.rank >= 0) & (self._leaders.rank <= self._leaders.theta.shape[1]), "ranks")
