"""Solve the Infomax problem with Picard (Ablin, Cardoso and Gramfort 2018).

On real EEG, a change in the last digit can lead the iteration to other components, and users name
components by number. So whatever feeds a step is computed by the same operations, in the same
order, as in the authors' python-picard (BSD 3-clause), and the result is equal to the last bit.
Do not regroup a sum or split a matrix product here. Only the loss is computed in another way, as
it merely decides whether a step is taken.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

import numpy as np

MEMORY = 7
"""How many earlier steps L-BFGS remembers."""
HALVINGS = 10
SMALLEST_EIGENVALUE = 0.01
_FACTORS = 100
"""So many numbers from 1 to 2 can be multiplied without overflow, and share one logarithm."""
_MARGIN = 1e-5
"""About a hundred times the rounding of single precision."""


@dataclass(frozen=True)
class Solution:
    """An unmixing matrix, the sources that it gives, and the number of steps that it took."""

    unmixing: np.ndarray
    sources: np.ndarray
    steps: int


@dataclass(frozen=True)
class _Step:
    """A step that was taken, what it did to the gradient, and one over their inner product."""

    move: np.ndarray
    change: np.ndarray
    weight: float


def picard(white: np.ndarray, start: np.ndarray, most_steps: int, tolerance: float) -> Solution:
    """Unmix whitened samples of shape (n_components, n_samples), from the matrix `start`."""
    search = _Search(np.dot(start, white - white.mean(axis=-1, keepdims=True)))
    history: deque[_Step] = deque(maxlen=MEMORY)
    move = previous = np.zeros_like(start)
    steps = 0
    while steps < most_steps:
        gradient = search.gradient()
        if np.abs(gradient).max() < tolerance:
            break
        if steps:
            change = gradient - previous
            history.append(_Step(move, change, 1.0 / np.sum(move * change)))
        previous = gradient
        move, is_better = search.along(_direction(gradient, search.hessian(), history))
        if not is_better:
            history.clear()
            move, _ = search.along(-gradient, must_move=True)
        steps += 1
    return Solution(np.dot(search.unmixing, start), search.sources, steps)


class _Search:
    """The point that the search has reached. Its large arrays are made once and reused."""

    def __init__(self, sources: np.ndarray) -> None:
        self.sources, self.unmixing = sources, np.eye(len(sources))
        self._scores, self._spare = np.empty_like(sources), np.empty_like(sources)
        self._loss = _loss(self.unmixing, sources, self._scores)

    def gradient(self) -> np.ndarray:
        """Return the relative gradient, the mean of tanh(y) y' less the identity."""
        count, size = self.sources.shape
        return np.inner(self._scores, self.sources) / size - np.eye(count)

    def hessian(self) -> np.ndarray:
        """Return the paper's approximation H2, made positive definite. It uses up the scores."""
        slopes, squares = self._scores, np.square(self.sources, out=self._spare)
        for row in slopes:
            np.subtract(1.0, np.square(row, out=row), out=row)
        h = np.inner(slopes, squares) / slopes.shape[1]
        # The lower eigenvalue of each block [[h_ij, 1], [1, h_ji]].
        lower = 0.5 * (h + h.T - np.sqrt((h - h.T) ** 2 + 4.0))
        low = (lower < SMALLEST_EIGENVALUE) & ~np.eye(len(h), dtype=bool)
        h[low] += SMALLEST_EIGENVALUE - lower[low]
        return h

    def along(self, direction: np.ndarray, must_move: bool = False) -> tuple[np.ndarray, bool]:
        """Halve a step until it lowers the loss, and take it. Return it, and whether one did."""
        for halvings in range(HALVINGS):
            move = direction / 2**halvings
            with np.errstate(over="ignore", under="ignore", invalid="ignore"):
                transform = np.eye(len(move)) + move
                sources = np.dot(transform, self.sources, out=self._spare)
                unmixing = np.dot(transform, self.unmixing)
                may_be_taken = must_move or not _least_loss(unmixing, sources) > self._loss
                loss = _loss(unmixing, sources, self._scores) if may_be_taken else np.inf
            if is_better := bool(np.isfinite(loss) and loss < self._loss):
                break
        if is_better or must_move:
            self.sources, self._spare = sources, self.sources
            self.unmixing, self._loss = unmixing, loss
        # After a search that failed, python-picard remembers half of its last step.
        return (move if is_better else move / 2), is_better


def _loss(unmixing: np.ndarray, sources: np.ndarray, scores: np.ndarray) -> float:
    """Return the sum of each source's mean log cosh, less log |det W|. Write tanh into `scores`.

    The next gradient needs tanh anyway, and log cosh y = |y| - log(1 + |tanh y|).
    """
    total, size = 0.0, sources.shape[1]
    padded = np.ones(size + -size % _FACTORS)
    row = padded[:size]
    for source, score in zip(sources, scores, strict=True):
        total += np.abs(source, out=row).sum()
        np.abs(np.tanh(source, out=score), out=row)
        row += 1
        total -= np.log(padded.reshape(_FACTORS, -1).prod(axis=0)).sum()
    return total / size - np.linalg.slogdet(unmixing)[1]


def _least_loss(unmixing: np.ndarray, sources: np.ndarray) -> float:
    """Return a lower bound of `_loss`, in a tenth of its time. Up to half the steps end here.

    It is log cosh y = |y| + log(1 + exp(-2 |y|)) - log 2 in single precision, less a wide margin.
    """
    total, (count, size) = 0.0, sources.shape
    padded = np.ones(size + -size % _FACTORS, np.float32)
    row = padded[:size]
    for source in sources:
        row[:] = source
        total += float(np.abs(row, out=row).sum())
        row *= -2
        np.exp(row, out=row)
        row += 1
        total += float(np.log(padded.reshape(_FACTORS, -1).prod(axis=0)).sum())
    return (1 - _MARGIN) * total / size - count * np.log(2) - np.linalg.slogdet(unmixing)[1]


def _direction(gradient: np.ndarray, h: np.ndarray, history: deque[_Step]) -> np.ndarray:
    """Return the direction of L-BFGS, with the approximate Hessian `h` as its first guess."""
    q, shares = gradient.copy(), []
    for step in reversed(history):
        shares.append(step.weight * np.sum(step.move * q))
        q -= shares[-1] * step.change
    z = (h.T * q - q.T) / (h * h.T - 1.0)
    for step, share in zip(history, reversed(shares), strict=True):
        z += (share - step.weight * np.sum(step.change * z)) * step.move
    return -z
