"""A design's likelihood by dense algebra, and a search of it from many starts.

A point is the lower triangle of each term's Cholesky factor, then the residual's or the family's
parameters, then the coefficients unless the response is Gaussian.
"""

import numpy as np
from scipy import linalg, optimize, special

from maxima.designs import Design

_LOG_TAU = np.log(2 * np.pi)
_LOG_CDFS = {
    "logit": special.log_expit,
    "probit": special.log_ndtr,
    "cloglog": lambda eta: np.log(-np.expm1(-np.exp(eta))),
}
# The rows' derivatives come from five-point differences.
_STEP = 0.01
_STENCIL = _STEP * np.arange(-2, 3)[:, None]
_WEIGHTS = np.array([[1, -8, 0, 8, -1], [1, -16, 30, -16, 1]]) / [[12 * _STEP], [12 * _STEP**2]]


class Dense:
    def __init__(self, design: Design) -> None:
        self.design = design
        self.cells = [np.tril_indices(z.shape[2]) for z in design.terms]
        self.roots = sum(len(rows) for rows, _ in self.cells)
        self.own = {"gaussian": design.residuals, "negbinomial": 1}.get(design.family, 0)
        if design.family == "ordinal":
            self.own = int(design.y.max()) - 1
        self.mode = np.zeros(sum(z[0].size for z in design.terms))

    def loglik(self, point: np.ndarray) -> float:
        roots, own, beta = np.split(point, [self.roots, self.roots + self.own])
        loadings, first = [], 0
        for z, cells in zip(self.design.terms, self.cells, strict=True):
            root = np.zeros((z.shape[2],) * 2)
            root[cells] = roots[first : first + len(cells[0])]
            loadings.append((z @ root).reshape(len(z), -1))
            first += len(cells[0])
        z = np.hstack(loadings)
        return self._gaussian(z, own) if self.design.residual else self._laplace(z, own, beta)

    def best(self, starts: int, seed: int = 0) -> float:
        """The highest log-likelihood that BFGS reaches, from sds of many sizes and signs."""

        def loss(point: np.ndarray) -> float:
            try:
                value = self.loglik(point)
            except np.linalg.LinAlgError:
                return 1e10
            return -value if np.isfinite(value) else 1e10

        rng, design, found = np.random.default_rng(seed), self.design, []
        measured = design.family == "gaussian"
        beta = np.linalg.lstsq(design.x, design.y, rcond=None)[0] * measured
        spread = np.std(design.y - design.x @ beta) if measured else 1
        for _ in range(starts):
            roots = spread * rng.normal(size=self.roots) * rng.choice([0.1, 1, 3], self.roots)
            own = rng.normal(0, 0.7, self.own)
            own[:1] += np.log(spread) - 0.5
            start = np.concatenate([roots, own, [] if design.residual else beta])
            with np.errstate(all="ignore"):
                found.append(-optimize.minimize(loss, start, options={"gtol": 1e-3}).fun)
        return max(found)

    def _gaussian(self, z: np.ndarray, own: np.ndarray) -> float:
        design = self.design
        root = np.linalg.cholesky(z @ z.T + design.residual(own))
        both = np.column_stack([design.x, design.y])
        white = linalg.solve_triangular(root, both, lower=True, check_finite=False)
        pivots = np.diag(np.linalg.qr(white, mode="r")) ** 2
        value = len(z) * _LOG_TAU + 2 * np.log(np.diag(root)).sum() + pivots[-1]
        return -0.5 * (value + design.reml * (np.log(pivots[:-1]) - _LOG_TAU).sum())

    def _laplace(self, z: np.ndarray, own: np.ndarray, beta: np.ndarray) -> float:
        fixed = self.design.x @ beta
        for u in (self.mode, np.zeros_like(self.mode)):
            for _ in range(60):
                values = self._rows(fixed + z @ u + _STENCIL, own)
                score, weights = _WEIGHTS @ values
                precision = z.T * weights @ z + np.eye(len(u))
                step = np.linalg.solve(precision, z.T @ score - u)
                longest = np.abs(z @ step).max()
                if not np.isfinite(longest):
                    break
                if longest < 1e-9:
                    self.mode = u
                    return values[2].sum() - 0.5 * (u @ u + np.linalg.slogdet(precision)[1])
                u = u + step / max(1, longest / (2 + self.design.residuals * np.exp(own).sum()))
        return -np.inf

    def _rows(self, eta: np.ndarray, own: np.ndarray) -> np.ndarray:
        design, y = self.design, self.design.y
        if design.family == "poisson":
            return y * eta - np.exp(eta) - special.gammaln(y + 1)
        if design.family == "negbinomial":
            shape, odds = np.exp(-own[0]), eta + own[0]
            ways = -special.betaln(shape, y + 1) - np.log(y + shape)
            return ways + y * special.log_expit(odds) + shape * special.log_expit(-odds)
        if design.family == "gaussian":
            gap = (eta - y) * np.exp(-own[0])
            density = -0.5 * (gap**2 + _LOG_TAU) - own[0]
            return np.where(design.data.above.to_numpy(), special.log_ndtr(gap), density)
        log_cdf = _LOG_CDFS[design.link]
        if design.family == "ordinal":
            cuts = np.concatenate([[-np.inf, 0], np.cumsum(np.exp(own)), [np.inf]])
            below, above = log_cdf(cuts[y] - eta), log_cdf(cuts[y + 1] - eta)
            return above + np.log(-np.expm1(below - above))
        trials = design.data.trials.to_numpy()
        failure = -np.exp(eta) if design.link == "cloglog" else log_cdf(-eta)
        return np.log(special.comb(trials, y)) + y * log_cdf(eta) + (trials - y) * failure
