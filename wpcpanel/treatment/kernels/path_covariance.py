"""The covariance Ω of an entity's path: r factors, plus errors that persist.

The errors' changes from one step to the next have the autocorrelation c·φ^(h−1) at lag h ≥ 1.
Let Δ (p x T, p = T − 1) take the differences between the periods at hand, R be the covariance
that (c, φ) gives those differences, LL' = R, and K = L⁻¹Δ, which whitens the errors.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import eigh, lapack

from wpcpanel._solvers.effects import orthonormal
from wpcpanel._solvers.linalg import blocks
from wpcpanel._solvers.records import Array

Pair = tuple[float, float]
PAIRS = (
    (0.0, 0.0),  # a random walk
    # An AR(1) plus a random walk of share a. (−0.5, 0) is white noise.
    *(
        (-(1 - a) * (1 - phi) / 2, phi)
        for phi in (0, 0.3, 0.6, 0.8)
        for a in (0, 0.03, 0.1, 0.3, 0.6)
    ),
    # Growth that persists.
    *(((1 - a) * phi, phi) for phi in (0.3, 0.6, 0.85) for a in (0, 0.4, 0.7, 0.9)),
)
# κ. The last step takes the loadings to vary this much more than they do in the sample, so that
# those of the treated are shrunk less toward those of the controls.
INFLATION = 10.0
# σ² is kept above this share of the largest eigenvalue, so that exact factors leave Q finite.
_LEAST_NOISE = 1e-9
# Up to this T every round weighs all the pairs. A longer panel keeps one pair between reviews.
_SHORT = 50
_MOST_DEGREE = 2


def centred_time(positions: Array) -> Array:
    """The t of the trends."""
    return (positions - positions.mean()) / positions.std()


def _change_variance(pair: tuple[Any, Any], h: Array) -> Array:
    """The variance of a change over h steps: h + 2c Σ_{k<h} (h − k) φ^(k−1)."""
    c, phi = pair
    return h + 2 * c * (h * (1 - phi) - 1 + phi**h) / (1 - phi) ** 2


def _steps(positions: Array) -> Array:
    """The periods' places in the longest step that divides every gap between them."""
    return (positions - positions[0]) // np.gcd.reduce(np.diff(positions))


class Distances:
    """Σ, T x T, is the errors' covariance up to each entity's level, with ΔΣΔ' = R.

    An entry depends only on the distance between its two periods, so Σ is kept as a table.
    """

    def __init__(self, positions: Array) -> None:
        steps = _steps(positions)
        h = np.abs(steps[:, None] - steps)
        self._values = np.arange(steps[-1] + 1) if steps[-1] < h.size else np.unique(h)
        self.places = (h if steps[-1] < h.size else self._values.searchsorted(h)).astype(np.int32)

    def table(self, pair: Pair) -> Array:
        """Σ's entry for each distance. Index it by `places` for the matrix."""
        return -_change_variance(pair, self._values) / 2

    def sums(self, matrix: Array) -> Array:
        """The sum of a T x T matrix's entries at each distance."""
        return np.bincount(self.places.ravel(), matrix.ravel(), len(self._values))


@dataclass(frozen=True)
class PathCovariance:
    """Var(K z_i) = σ²I + U diag(d − σ²) U', with K p x T, U p x r and r eigenvalues d.

    If the `degree` isn't zero, the last factor is smooth: a polynomial of that degree, less its
    part along the others.
    """

    pair: Pair
    whitener: Array
    noise: float
    vectors: Array
    values: Array
    degree: int = 0

    def precision(self, inflation: float = 1.0) -> Array:
        """Q = K'[σ²I + κ U diag(d − σ²) U']⁻¹K, T x T, with κ the `inflation`."""
        signal = inflation * np.maximum(self.values - self.noise, 0)
        along = self.vectors.T @ self.whitener
        precision = self.whitener.T @ self.whitener
        precision -= (along.T * (signal / (signal + self.noise))) @ along
        precision /= self.noise
        return precision

    def errors(self, positions: Array) -> Array:
        """Σ, T x T."""
        distances = Distances(positions)
        return distances.table(self.pair)[distances.places]

    def factors(self, positions: Array) -> Array:
        """B, T x r, with Ω = σ²Σ + BB'."""
        whitened = self.vectors * np.sqrt(np.maximum(self.values - self.noise, 0))
        return self.errors(positions) @ (self.whitener.T @ whitened)


class _Whiteners:
    """L⁻¹ of every pair, at a cost of O(p) for each column.

    Take from each difference ρ times the one before, and what is left is correlated only with its
    neighbours. So L⁻¹ is that filter, followed by a solve with a bidiagonal Cholesky factor.
    """

    def __init__(self, positions: Array) -> None:
        c, phi = np.array(PAIRS).T
        h = np.diff(_steps(positions))[:, None]
        reach = (1 - phi**h) / (1 - phi)
        own = _change_variance((c, phi), h)
        next_ = c * reach[1:] * reach[:-1]  # R's two diagonals
        self._rho = rho = reach[1:] / reach[:-1] * phi ** h[:-1]
        # The filtered differences have these variances, and covariances with the one before.
        variances = own.copy()
        linked = next_ - rho * own[:-1]
        variances[1:] += rho * (rho * own[:-1] - 2 * next_)
        for t, link in enumerate(linked):
            variances[t + 1] -= link**2 / variances[t]
        self._carried = linked / variances[:-1]
        self._scales = np.sqrt(variances)
        self.log_dets = np.log(variances).sum(axis=0)

    def __call__(self, changes: Array, pairs: Array | slice) -> Array:
        """L⁻¹ times the p x m `changes`, for each of these `pairs`."""
        rho = self._rho[:, pairs, None]
        carried = self._carried[:, pairs, None]
        white = np.repeat(changes[:, None], rho.shape[1], axis=1)
        for t in range(len(rho)):
            white[t + 1] -= rho[t] * changes[t] + carried[t] * white[t]
        white /= self._scales[:, pairs, None]
        return white.transpose(1, 0, 2)


class Candidates:
    """Chooses (c, φ), r among `counts` and a smooth factor, for N entities and these periods."""

    def __init__(self, positions: Array, n: int, counts: Array, smooth: bool = True) -> None:
        degrees = np.arange(1, 1 + _MOST_DEGREE if smooth else 1)
        self._powers = centred_time(positions)[:, None] ** degrees
        self._whiten = _Whiteners(positions)
        self._n = n
        self._counts = counts
        self._p = len(positions) - 1
        self._shortlist(np.arange(len(PAIRS) if len(positions) <= _SHORT else 1))

    def _shortlist(self, places: Array) -> None:
        self._places = places
        delta = np.diff(np.eye(self._p + 1), axis=0)
        self.whiteners = np.ascontiguousarray(self._whiten(delta, places))
        self.log_dets = self._whiten.log_dets[places]

    def _bic(self, leading: Array, totals: Array, log_dets: Array) -> tuple[Array, Array]:
        """BIC and σ² by pair and r, from the `leading` eigenvalues of KSK' and their `totals`.

        With d those eigenvalues, and σ² the mean of all after the r-th,

            BIC = (N − 1)[Σ_{j≤r} log d_j + (p − r) log σ² + log|R|] + log N·(rp − r(r − 1)/2).
        """
        n = self._n
        p = self._p
        r = self._counts
        taken = np.arange(leading.shape[1])[:, None] < r
        floor = _LEAST_NOISE * leading[:, :1]
        noise = np.maximum((totals[:, None] - leading @ taken) / (p - r), floor)
        fit = np.log(np.maximum(leading, floor)) @ taken + (p - r) * np.log(noise)
        return (n - 1) * (fit + log_dets[:, None]) + np.log(n) * (r * p - r * (r - 1) / 2), noise

    def review(self, moments: Array) -> bool:
        """Take the pair that suits a long panel's second moments S, and say whether it is new.

        A few steps of subspace iteration give the eigenvalues closely enough to rank the pairs.
        """
        if len(self._places) > 1:
            return False
        root, order, rank, _ = lapack.dpstrf(np.diff(np.diff(moments), axis=0), lower=True)
        root = np.tril(root)[np.argsort(order), :rank]  # its square is ΔSΔ'
        basis = np.random.default_rng(0).standard_normal((rank, self._counts.max() + 5))
        leading = np.zeros((len(PAIRS), basis.shape[1]))
        totals = np.zeros(len(PAIRS))
        for block in blocks(len(PAIRS), root.size, 1 << 20):
            for k, white in enumerate(self._whiten(root, block), block.start):
                for _ in range(3):
                    basis = orthonormal(white.T @ (white @ basis))
                images = white @ basis
                leading[k, : basis.shape[1]] = np.linalg.eigvalsh(images.T @ images)[::-1]
                totals[k] = np.einsum("tj,tj->", white, white)
        bic = self._bic(leading, totals, self._whiten.log_dets)[0]
        best = bic.min(axis=1).argmin()
        is_new = best != self._places[0]
        if is_new:
            self._shortlist(np.array([best]))
        return bool(is_new)

    def _smooth(self, white: Array, values: Array, vectors: Array) -> Iterator[tuple[Array, Array]]:
        """For each degree q, the best smooth factor beside r others: its e and v, by pair and r.

        With G = (I − U_r U_r')K[t, ..., t^q], v is the unit vector in the span of G along which
        KSK' is largest, and e is its value there.
        """
        taken = np.arange(values.shape[1]) < self._counts[:, None]
        U = vectors[:, None] * taken[:, None]
        G = (self.whiteners @ self._powers)[:, None]
        G = G - U @ (U.swapaxes(-1, -2) @ G)
        basis = np.linalg.qr(G)[0]
        inner = basis.swapaxes(-1, -2) @ white[:, None] @ basis
        for q in range(1, min(G.shape[-2:]) + 1):
            e, mix = np.linalg.eigh(inner[..., :q, :q])
            yield e[..., -1], (basis[..., :q] @ mix[..., -1:])[..., 0]

    def best(self, moments: Array) -> tuple[PathCovariance, Array]:
        """The Ω with the least BIC for second moments S, and the least BIC of each r.

        A smooth factor of degree q costs q parameters, where a free one costs about T. So a faint
        trend is found.
        """
        white = self.whiteners @ moments @ self.whiteners.transpose(0, 2, 1)
        n = self._n
        p = self._p
        r = self._counts
        values, vectors = _leading(white, max(r.max(), 1))
        plain, noise = self._bic(values, np.trace(white, axis1=1, axis2=2), self.log_dets)

        bics = [plain]
        smooth = []
        for q, (e, v) in enumerate(self._smooth(white, values, vectors), start=1):
            left = np.maximum(p - r - 1, 1)
            rest = np.maximum(((p - r) * noise - e) / left, _LEAST_NOISE * values[:, :1])
            gain = np.log(np.maximum(e, rest)) + left * np.log(rest) - (p - r) * np.log(noise)
            stands_out = (e > rest) & (p - r > q + 1)
            bics.append(np.where(stands_out, plain + (n - 1) * gain + q * np.log(n), np.inf))
            smooth.append((e, v, rest))

        # With two or three periods the pairs tie, and rounding must not choose among them.
        bic = np.array(bics)
        degree, pair, k = np.argwhere(bic <= bic.min() + 1e-9 * n * p)[0]
        omega = PathCovariance(
            pair=PAIRS[self._places[pair]],
            whitener=self.whiteners[pair] if len(white) == 1 else self.whiteners[pair].copy(),
            noise=float(noise[pair, k]),
            vectors=vectors[pair, :, : r[k]],
            values=values[pair, : r[k]],
        )
        if degree:
            e, v, rest = (part[pair, k] for part in smooth[degree - 1])
            omega = replace(
                omega,
                noise=float(rest),
                vectors=np.column_stack([omega.vectors, v]),
                values=np.append(omega.values, e),
                degree=int(degree),
            )
        return omega, bic.min(axis=(0, 1))


def _leading(matrices: Array, count: int) -> tuple[Array, Array]:
    """The largest eigenvalues of each matrix in a stack, falling, and their vectors."""
    p = matrices.shape[-1]
    if len(matrices) == 1:
        values, vectors = eigh(matrices[0], subset_by_index=(p - count, p - 1), check_finite=False)
        return values[None, ::-1], vectors[None, :, ::-1]
    values, vectors = np.linalg.eigh(matrices)
    return values[:, ::-1][:, :count], vectors[:, :, ::-1][:, :, :count]
