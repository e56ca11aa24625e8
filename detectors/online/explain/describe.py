"""Turn a crossing of the threshold into an account: where the change began, in which dimensions, and of what kind."""

import math
from dataclasses import dataclass

import numpy as np

from detectors.online.alarm import Alarm, Direction, Kind, Regime
from detectors.online.preprocess.channel import TICKS, WINDOW
from detectors.online.preprocess.jumps import STAY

CLEAR = 4.5  # The log-likelihood ratio from which a dimension is said to have moved.
BEFORE = 256  # Most observations that describe the old regime.


@dataclass(frozen=True)
class Suspect:
    """A method's rough idea of the change: how many observations ago, and in which dimension if it knows."""

    lag: int
    dimension: int | None = None
    is_jump: bool = False


class _Track:
    """One dimension's latest observations in the ending regime, oldest first."""

    def __init__(self, channel: np.void) -> None:
        count, age = int(channel["count"]), int(channel["age"])
        watching = age > channel["warmup"]
        # A burst can be caught while a regime is still being learned, and is then set against what came before it.
        places = np.arange(count - min(age if watching else max(age, min(count, 64)), WINDOW), count) % WINDOW
        self.channel = channel
        self.values, self.indices = channel["values"][places], channel["indices"][places]
        self.watched = bool(watching) and bool(np.ptp(self.values) > 0)
        self.wanders = bool(channel["trending"]) or float(channel["weights"].sum()) > 0.7
        self.residuals = _tamed(channel["residuals"][places].astype(float)) if self.watched else np.zeros(len(places))

    def is_scattered(self, index: int) -> bool:
        """Whether a wandering series got where it is by many large steps, not by one jump or a steady pace."""
        count = len(self.values) - self.split_at(index)
        if not (self.wanders and self.watched and count >= STAY):
            return False
        steps = self._latest_steps(count)
        rest = np.delete(steps, np.abs(steps).argmax())
        scatter = rest.std() if count > 8 else 0.8 * math.sqrt(np.mean(rest**2))
        return bool(scatter > max(1.8, 0.2 * np.abs(steps).max()) and rest.std() > 0.5 * abs(rest.mean()))

    def _latest_steps(self, count: int) -> np.ndarray:
        end = int(self.channel["count"])
        return self.channel["residuals"][np.arange(end - min(count, len(self.values)), end) % WINDOW].astype(float)

    def leap(self, lag: int) -> int | None:
        """The index of a step that towers over the others of the last `lag`, if the series wanders and made one."""
        if not (self.wanders and self.watched):
            return None
        steps = np.abs(self._latest_steps(lag + STAY))
        return (
            int(self.indices[steps.argmax() - len(steps)]) if steps.max() > max(5.0, 1.5 * np.sort(steps)[-2]) else None
        )

    def split_at(self, index: int) -> int:
        return int(np.searchsorted(self.indices, index))

    def evidence(self, splits: np.ndarray) -> np.ndarray:
        """The Gaussian log-likelihood ratio of a change before each of `splits`: of level, of spread, or of both."""
        n, before = len(self.residuals), splits.astype(float)
        after = n - before
        sums, squares = self.residuals.cumsum(), (self.residuals**2).cumsum()
        mean0, mean1 = sums[splits - 1] / before, (sums[-1] - sums[splits - 1]) / after
        whole = max(squares[-1] / n - (sums[-1] / n) ** 2, 1e-300)
        variance0 = np.maximum(squares[splits - 1] / before - mean0**2, 1e-9 * whole)
        variance1 = np.maximum((squares[-1] - squares[splits - 1]) / after - mean1**2, 0.0)

        def ratio(new_variance: np.ndarray) -> np.ndarray:
            # One imagined observation of the old variance keeps two close values from looking like a collapse.
            steadied = (after * new_variance + variance0) / (after + 1)
            return 0.5 * (n * math.log(whole) - before * np.log(variance0) - after * np.log(steadied))

        level = 0.5 * n * np.log(whole * n / (before * variance0 + after * variance1))
        return np.maximum(level, np.maximum(ratio(variance1 + (mean1 - mean0) ** 2), ratio(variance1) - 2.0))

    def evidence_at(self, index: int) -> float:
        split = self.split_at(index)
        return float(self.evidence(np.array([split]))[0]) if self.watched and 0 < split < len(self.values) else 0.0

    def locate(self, lag: int) -> tuple[float, int]:
        """The best evidence near the suspected lag, and the index at which that change begins."""
        n = len(self.values)
        if not self.watched or n < 2:
            return -math.inf, int(self.indices[-1]) if n else 0
        splits = np.arange(max(n - 2 * lag - 16, min(8, n // 2)), n - (1 if lag > 2 and n > 3 else 0))
        evidence = self.evidence(splits)
        split = splits[evidence.argmax()]
        # Where a constant ends, or a sensor that never repeats itself sticks, there is nothing to estimate.
        moves = np.flatnonzero(self.values[1:] != self.values[:-1]) + 1
        if moves[0] >= max(splits[0], 16):
            split = moves[0]
        elif splits[0] <= moves[-1] <= n - STAY and len(moves) == moves[-1]:
            split = moves[-1]
        return float(evidence.max()), int(self.indices[split])

    def kind_of_change(self, index: int) -> tuple[Kind, Direction]:
        split = self.split_at(index)
        before, after = self.residuals[:split], self.residuals[split:]
        shift, widening = after.mean() - before.mean(), after.std() - before.std()
        beyond_chance = abs(shift) * math.sqrt(len(after)) > (3.0 if len(after) < 8 else 2.5) * after.std()
        if abs(shift) > abs(widening) and (beyond_chance or widening < 0):
            return "level", "up" if shift > 0 else "down"
        return "spread", "up" if np.mean((after - before.mean()) ** 2) > before.var() else "down"

    def sides(self, index: int, kind: Kind) -> tuple[float | None, ...]:
        """Mean and standard deviation before, then after. With a cycle, "before" is what was usual at this time."""
        split = self.split_at(index)
        reach = max(len(self.values) - split, 4) if self.wanders else BEFORE
        before, after = _moments(self.values[max(0, split - reach) : split]), _moments(self.values[split:])
        if kind == "spread" and self.wanders and self.watched and 0 < split < len(self.values):
            # The spread of a wandering series is that of its moves.
            scale = float(self.channel["scale"])
            before = before[0], scale * float(self.residuals[:split].std())
            after = after[0], scale * math.sqrt(np.mean(self.residuals[split:] ** 2))
        if self.channel["period"] and before[0] is not None and after[0] is not None:
            raw = self.channel["ticks"][self.indices[split:][-TICKS:] % TICKS].astype(float) + self.channel["anchor"]
            seen = float(np.nan_to_num(raw, nan=after[0]).mean())
            before, after = (seen + before[0] - after[0], before[1]), (seen, after[1])
        return (*before, *after)


def _tamed(residuals: np.ndarray) -> np.ndarray:
    """Centred, with old spikes cut down to the size of the latest values, so that they do not pass for the change."""
    residuals = np.nan_to_num(residuals, posinf=0.0, neginf=0.0)
    residuals = residuals - np.sort(residuals[: max(len(residuals) // 2, 1)])[len(residuals) // 4]
    sizes = np.abs(residuals)
    bound = max(2.5 * np.sort(sizes)[int(0.9 * len(sizes))], np.sort(sizes[-5:])[-min(2, len(sizes))])
    return np.clip(residuals, -bound, bound) if bound > 0 else residuals


def _moments(values: np.ndarray) -> tuple[float | None, float | None]:
    if not len(values):
        return None, None
    gaps = values - values[0]
    span = float(np.abs(gaps).max()) or 1.0
    return float(values[0] + span * (gaps / span).mean()), span * float((gaps / span).std(ddof=min(1, len(gaps) - 1)))


def _dimensions_that_decoupled(tracks: list[_Track], index: int) -> tuple[int, ...]:
    """Those in the pairs whose correlation changed most."""
    watched = [d for d, track in enumerate(tracks) if track.watched]
    first = min(int(tracks[d].indices[0]) for d in watched)
    rows = np.unique(np.concatenate([tracks[d].indices for d in watched]))
    table = np.zeros((len(rows), len(watched)))
    for column, d in enumerate(watched):
        residuals = tracks[d].residuals
        table[np.searchsorted(rows, tracks[d].indices), column] = residuals / (residuals.std() or 1.0)
    before, after = table[rows < index], table[rows >= index]
    if len(watched) < 2 or index <= first:
        return ()
    change = np.abs(after.T @ after / len(after) - before.T @ before / len(before))
    np.fill_diagonal(change, 0.0)
    strength = change.max(axis=0)
    return tuple(watched[i] for i in np.argsort(-strength, kind="stable") if strength[i] >= 0.7 * strength.max())


def describe(channels: np.ndarray, suspect: Suspect, index: int, statistic: float, threshold: float) -> Alarm:
    tracks = [_Track(channel) for channel in channels]
    lag = min(max(suspect.lag, 1), WINDOW)
    clear = CLEAR + math.log(len(tracks))
    main = suspect.dimension
    if main is None or (len(tracks) > 1 and not suspect.is_jump):
        found = [track.locate(lag)[0] for track in tracks]
        # Ranks saturate, so the values may show a far clearer change than the one that happened to cross first.
        if main is None or max(found) > 2.0 * max(found[main], clear):
            main = int(np.argmax(found))
    track = tracks[main]
    evidence, change_index = track.locate(lag)
    rough_index = int(track.indices[-min(lag, len(track.indices))]) if len(track.indices) else index

    kind: Kind
    direction: Direction | None
    if suspect.is_jump:
        kind, direction = "level", "up" if track.channel["jump_first"] > 0 else "down"
        located = change_index
        change_index = (
            rough_index if (lag == STAY and track.wanders) or not track.watched else track.leap(lag) or located
        )
        if track.is_scattered(change_index):
            kind, direction, change_index = "spread", "up", located
    elif evidence > clear + 1.0 or (suspect.dimension is not None and track.watched):
        kind, direction = track.kind_of_change(change_index)
    else:
        kind, direction, change_index = "shape", None, rough_index

    moved = {d: tracks[d].evidence_at(change_index) for d in range(len(tracks)) if d != main}
    others = sorted((d for d in moved if moved[d] > clear), key=lambda d: -moved[d])
    dimensions = (main, *others)
    if kind == "shape" and track.watched:
        dimensions = _dimensions_that_decoupled(tracks, change_index) or dimensions
    mean0, std0, mean1, std1 = zip(*(track.sides(change_index, kind) for track in tracks), strict=True)
    before, after = Regime(mean0, std0), Regime(mean1, std1)
    return Alarm(index, change_index, statistic, threshold, kind, direction, dimensions, before, after)
