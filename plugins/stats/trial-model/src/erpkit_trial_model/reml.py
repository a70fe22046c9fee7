"""REML for crossed random effects, on arrays (Bates et al. 2015), with Satterthwaite's tests.

The model is y = Xβ + Zb + ε, with var(ε) = σ²I and var(b) = σ²ΛΛ'. Λ repeats one lower triangle for
each level of a block, and θ holds the triangles' entries. The criterion is even in each column of
a triangle, so θ needs no bounds, and a singular fit is an ordinary minimum.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

MOST_EFFECTS, MOST_PARAMETERS = 4000, 60
_SINGULAR = 1e-4  # lme4's isSingular
_STEP = 1e-5  # Of the central differences, relative to a parameter above 1.


class NoFitError(Exception):
    """The model cannot be fitted, for the reason given."""


@dataclass(frozen=True)
class Block:
    """Correlated random effects: `columns`, (n_trials, k), vary over `levels`, (n_trials,)."""

    columns: np.ndarray
    levels: np.ndarray


@dataclass(frozen=True)
class Fit:
    """A fitted model. `blocks` has each block's covariance, and `residual` is σ²."""

    beta: np.ndarray
    covariance: np.ndarray
    blocks: list[np.ndarray]
    residual: float
    criterion: float
    singular: bool
    jacobian: np.ndarray
    """The derivative of `covariance` by each variance parameter."""
    uncertainty: np.ndarray
    """The asymptotic covariance of the variance parameters."""

    def df(self, contrast: np.ndarray) -> float:
        """Return Satterthwaite's degrees of freedom of one contrast of the coefficients."""
        slope = self.jacobian @ contrast @ contrast
        variance = contrast @ self.covariance @ contrast
        return float(2 * variance**2 / (slope @ self.uncertainty @ slope))

    def f_test(self, chosen: np.ndarray) -> tuple[float, float]:
        """Return F and df2 for a mask of coefficients (Kuznetsova et al. 2017, section 2)."""
        variances, axes = np.linalg.eigh(self.covariance[np.ix_(chosen, chosen)])
        contrasts = axes.T @ np.eye(len(chosen))[chosen]
        f = float(np.mean((contrasts @ self.beta) ** 2 / variances))
        each = np.array([self.df(contrast) for contrast in contrasts])
        if np.ptp(each) < 1e-8:
            return f, float(each.mean())
        if each.min() <= 2:
            return f, 2.0
        expected = np.sum(each / (each - 2))
        return f, float(2 * expected / (expected - len(each)))


@dataclass(frozen=True)
class _Point:
    """The model at one θ and σ². `gradient` is by θ and then by log σ²."""

    criterion: float
    gradient: np.ndarray
    beta: np.ndarray
    covariance: np.ndarray
    residual: float


class _Criterion:
    """The REML criterion from the cross-products of [Z X y], whatever the number of trials."""

    def __init__(self, y: np.ndarray, x: np.ndarray, blocks: list[Block]) -> None:
        from scipy import sparse

        self.widths = [block.columns.shape[1] for block in blocks]
        self.triangle_indices = [np.tril_indices(k) for k in self.widths]
        sizes = [block.columns.shape[1] * (block.levels.max() + 1) for block in blocks]
        self.q, self.df = sum(sizes), len(y) - x.shape[1]
        self.start = np.concatenate([0.4 * (i == j) for i, j in self.triangle_indices])
        if self.q > MOST_EFFECTS or len(self.start) > MOST_PARAMETERS:
            raise NoFitError(
                f"The model has {self.q} random effects and {len(self.start)} variances and "
                f"covariances, and the limits are {MOST_EFFECTS} and {MOST_PARAMETERS}. Remove "
                "slopes, or use ||."
            )
        if max(sizes) >= len(y):
            raise NoFitError("Too few trials: a random term has as many effects as trials.")
        ends = np.cumsum(sizes)
        self.spans = [slice(end - size, end) for end, size in zip(ends, sizes, strict=True)]
        trials = np.arange(len(y))
        z = [sparse.csr_array((c, (trials, b.levels))) for b in blocks for c in b.columns.T]
        whole = sparse.hstack([*z, sparse.csr_array(np.column_stack([x, y]))], format="csr")
        self.products = (whole.T @ whole).toarray()

    def triangles(self, theta: np.ndarray) -> list[np.ndarray]:
        """Unpack θ into each block's lower triangle."""
        found, used = [], 0
        for k, (rows, columns) in zip(self.widths, self.triangle_indices, strict=True):
            found.append(np.zeros((k, k)))
            found[-1][rows, columns] = theta[used : used + len(rows)]
            used += len(rows)
        return found

    def _scaled(self, triangles: list[np.ndarray], matrix: np.ndarray) -> np.ndarray:
        """Return Λ' times the first q rows of a matrix."""
        return np.vstack(
            [
                (triangle.T @ matrix[span].reshape(len(triangle), -1)).reshape(-1, matrix.shape[1])
                for triangle, span in zip(triangles, self.spans, strict=True)
            ]
        )

    def at(self, theta: np.ndarray, residual: float | None = None) -> _Point:
        """Evaluate the criterion, by default at the σ² that minimises it."""
        from scipy.linalg import cholesky, solve_triangular

        q, triangles = self.q, self.triangles(theta)
        scaled = self._scaled(triangles, self.products)
        lower = cholesky(self._scaled(triangles, scaled.T) + np.eye(q), lower=True)
        solved = solve_triangular(lower, scaled, lower=True, check_finite=False)
        # [Z X y]' V⁻¹ [Z X y], where V = I + ZΛΛ'Z'.
        weighted = self.products - solved.T @ solved
        zx, xx, xy = weighted[:q, q:-1], weighted[q:-1, q:-1], weighted[q:-1, -1]
        inverse = np.linalg.inv(xx)
        beta = inverse @ xy
        squares = weighted[-1, -1] - xy @ beta
        if squares < 1e-9 * self.products[-1, -1]:
            raise NoFitError("No variance is left between trials once the model is fitted.")
        residual = residual or squares / self.df
        determinants = 2 * np.log(np.diag(lower)).sum() + np.linalg.slogdet(xx)[1]
        criterion = determinants + self.df * np.log(2 * np.pi * residual) + squares / residual
        # The derivative by ΛΛ' is Z'PZ − Z'Py y'PZ / σ², where P is V⁻¹ with X projected out.
        zy = weighted[:q, -1] - zx @ beta
        by_covariance = weighted[:q, :q] - zx @ inverse @ zx.T - np.outer(zy, zy) / residual
        gradient = []
        for triangle, span, entries in zip(
            triangles, self.spans, self.triangle_indices, strict=True
        ):
            k = len(triangle)
            levels = (span.stop - span.start) // k
            own = np.einsum("aibi->ab", by_covariance[span, span].reshape(k, levels, k, levels))
            gradient.extend((2 * own @ triangle)[entries])
        gradient.append(self.df - squares / residual)
        return _Point(criterion, np.array(gradient), beta, residual * inverse, residual)

    def profiled(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the criterion at the best σ², and its gradient by θ."""
        point = self.at(theta)
        return point.criterion, point.gradient[:-1]

    def derivatives(self, theta: np.ndarray, residual: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the Hessian, and the Jacobian of β's covariance, by central differences."""
        hessian, jacobian = [], []
        for step in np.diag(_STEP * np.maximum(1, np.abs([*theta, 1]))):
            up, down = (self.at(theta + s[:-1], residual * np.exp(s[-1])) for s in (step, -step))
            hessian.append((up.gradient - down.gradient) / (2 * step.max()))
            jacobian.append((up.covariance - down.covariance) / (2 * step.max()))
        return (np.array(hessian) + np.array(hessian).T) / 2, np.array(jacobian)


def fit(y: np.ndarray, x: np.ndarray, blocks: list[Block]) -> Fit:
    """Fit `y`, (n_trials,), with the fixed columns `x`, (n_trials, p), or raise `NoFitError`."""
    # Orthonormal columns and a unit residual keep the search the same in any units.
    basis, to_beta = _orthonormal(x, "fixed")
    ordinary = basis.T @ y / len(y)
    rest = y - basis @ ordinary
    if (scale := float(rest.std())) <= 1e-7 * np.abs(y).max():
        raise NoFitError("No variance: the values are the same, or the fixed effects give them.")
    bases = [_orthonormal(block.columns, "random") for block in blocks]
    standard = [Block(own, block.levels) for (own, _), block in zip(bases, blocks, strict=True)]
    criterion = _Criterion(rest / scale, basis, standard)
    try:
        theta, point, jacobian, uncertainty = _minimum(criterion)
    except np.linalg.LinAlgError as error:
        raise NoFitError("The model did not converge. Simplify its random terms.") from error
    triangles, residual = criterion.triangles(theta), point.residual * scale**2
    roots = [back @ triangle for (_, back), triangle in zip(bases, triangles, strict=True)]
    units = 2 * criterion.df * np.log(scale) - 2 * np.linalg.slogdet(to_beta)[1]
    return Fit(
        beta=to_beta @ (ordinary + scale * point.beta),
        covariance=scale**2 * to_beta @ point.covariance @ to_beta.T,
        blocks=[residual * root @ root.T for root in roots],
        residual=residual,
        criterion=point.criterion + units,
        singular=any(np.linalg.norm(triangle, -2) < _SINGULAR for triangle in triangles),
        jacobian=scale**2 * to_beta @ jacobian @ to_beta.T,
        uncertainty=uncertainty,
    )


def _minimum(criterion: _Criterion) -> tuple[np.ndarray, _Point, np.ndarray, np.ndarray]:
    """Return θ, the model there, and the Jacobian and the uncertainty that `Fit` holds."""
    from scipy.optimize import minimize

    theta = criterion.start
    for _ in range(5):
        theta = minimize(criterion.profiled, theta, jac=True, options={"gtol": 1e-6}).x
        point = criterion.at(theta)
        hessian, jacobian = criterion.derivatives(theta, point.residual)
        curvatures, axes = np.linalg.eigh(hessian)
        if curvatures[0] < -1e-3:
            # A saddle, such as a variance of zero that should be larger.
            theta = theta + 0.1 * axes[:-1, 0]
            continue
        # As in lmerTest, directions in which the criterion is flat are left out.
        curved = curvatures > 1e-8
        inverse = (axes[:, curved] / curvatures[curved]) @ axes[:, curved].T
        if point.gradient @ inverse @ point.gradient < 1e-6:
            return theta, point, jacobian, 2 * inverse
    raise NoFitError("The model did not converge. Simplify its random terms.")


def _orthonormal(columns: np.ndarray, part: str) -> tuple[np.ndarray, np.ndarray]:
    """Return orthogonal columns with a mean square of 1, and T such that they are columns @ T."""
    basis, upper = np.linalg.qr(columns)
    wide = len(columns) <= columns.shape[1]
    if wide or (np.abs(np.diag(upper)) <= 1e-7 * np.linalg.norm(columns, axis=0)).any():
        raise NoFitError(
            f"The {part} effects cannot be told apart: a cell is empty, or a column is constant "
            "or follows from the others."
        )
    root = np.sqrt(len(columns))
    return basis * root, np.linalg.inv(upper) * root
