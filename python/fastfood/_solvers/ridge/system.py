"""The equations of ridge regression on features, in their primal and dual forms.

Both forms hold a symmetric matrix of side min(rows, n_components), and make features in chunks.
"""

from collections.abc import Iterator

import numpy as np
import scipy

from .sums import Features, KeptRows, Statistics


class System:
    """The equations (matrix + alpha I) solution = right, for centred features and targets."""

    def __init__(self, features: Features, data: Statistics, has_intercept: bool) -> None:
        self.features, self.data, self.has_intercept = features, data, has_intercept
        self.is_dual = isinstance(data, KeptRows)
        # Weights count as repeats, but small ones remove no rows.
        self.n_observations = max(data.n_rows, data.weight) - (1 if has_intercept else 0)
        self.free_rows = max(1, self.n_observations)
        if isinstance(data, KeptRows):
            shares = data.weights / data.weight if has_intercept else np.zeros(data.n_rows)
            self.f_mean = np.zeros(features.width)
            if has_intercept:
                self.f_mean += sum(shares[cut] @ F for cut, F in features.chunks(data.batch.rows))
            self.y_mean = shares @ data.batch.targets
            self.right = np.sqrt(data.weights)[:, None] * (data.batch.targets - self.y_mean)
            self.yy = (self.right**2).sum(axis=0)
        else:
            share = 1 / data.weight if has_intercept else 0.0
            self.f_mean, self.y_mean = share * data.f, share * data.y
            self.right = data.fy - share * np.outer(data.f, data.y)
            self.yy = data.yy - share * data.y**2

    def centred(self, count: int | None = None) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield the first `count` kept rows' centred features, times the root of their weight."""
        assert isinstance(self.data, KeptRows)
        roots = np.sqrt(self.data.weights)
        for cut, F in self.features.chunks(self.data.batch.rows.subset(slice(count))):
            F -= self.f_mean
            F *= roots[cut, None]
            yield cut, F

    def matrix(self) -> np.ndarray:
        """Return a new array with the matrix in its lower triangle."""
        data = self.data
        if not isinstance(data, KeptRows):
            share = 1 / data.weight if self.has_intercept else 0.0
            copy = np.array(data.ff, order="F")
            return scipy.linalg.blas.dsyr(-share, data.f, lower=True, a=copy, overwrite_a=True)
        gram = np.zeros((data.n_rows, data.n_rows), order="F")
        for cut, F in self.centred():
            gram[cut, cut] = F @ F.T
            for earlier, E in self.centred(cut.start):
                gram[cut, earlier] = F @ E.T
        return gram

    def weights_of(self, solution: np.ndarray) -> np.ndarray:
        """Return the features' weights (n_components, columns) for columns of solutions."""
        if not self.is_dual:
            return solution
        return np.asarray(sum(F.T @ solution[cut] for cut, F in self.centred()))
