"""Labels as numbers: their smoothed log-likelihood (section 3.4)."""

import numpy as np

from detectors.checks import require_size

# Added to the count of every label, so that one which the reference lacks has a finite log-likelihood.
_PRIOR_COUNT = 0.5


def encode(reference: list[str | None], batch: list[str | None]) -> tuple[np.ndarray, np.ndarray]:
    """Both samples as positions in one list of labels, without their missing values."""
    codes: dict[str, int] = {}
    old, new = (
        np.array([codes.setdefault(label, len(codes)) for label in labels if label is not None], dtype=np.int64)
        for labels in (reference, batch)
    )
    require_size(len(old), "reference", 2)
    require_size(len(new), "batch", 1)
    return old, new


def log_likelihoods(
    reference: np.ndarray, batch: np.ndarray, smoothing: float, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """X = log α_Z, with α drawn from Dir(λθ) for each observation and θ the shares in the reference.

    A reference label is scored without its own count. Else it would look likelier than it does in the batch.
    """
    counts = _counts(reference, batch)[0] + _PRIOR_COUNT
    shares = np.concatenate([(counts[reference] - 1) / (counts.sum() - 1), counts[batch] / counts.sum()])
    # Given that Z was drawn from α, α_Z has this beta law.
    scores = np.log(generator.beta(smoothing * shares + 1, np.maximum(smoothing * (1 - shares), 1e-300)))
    return scores[: len(reference)], scores[len(reference) :]


def shares_differ(reference: np.ndarray, batch: np.ndarray) -> bool:
    """Whether some label is far more or less common in the batch, which the mean log-likelihood can miss."""
    old, new = _counts(reference, batch)
    expected = (old + new) * len(batch) / (len(reference) + len(batch))
    return bool(np.any(np.abs(np.sqrt(new) - np.sqrt(expected)) > 2.25))


def _counts(reference: np.ndarray, batch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    labels = int(max(reference.max(), batch.max())) + 1
    return np.bincount(reference, minlength=labels), np.bincount(batch, minlength=labels)
