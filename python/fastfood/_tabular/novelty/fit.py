"""Fits a detector: the Mahalanobis distance among kernel features, calibrated by leave-one-out."""

import math
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from fastfood import _binding
from fastfood._data.batch import Batch
from fastfood._data.data import Data
from fastfood._data.sampling import lowest_keys
from fastfood._maps.prediction import outputs_of
from fastfood._solvers.ridge.factors import factorise
from fastfood._solvers.ridge.sums import Features, FeatureSums, gather, summed
from fastfood._solvers.ridge.system import System
from fastfood._support import checks
from fastfood._support.arrays import Rows, ceil_div, slices
from fastfood._support.parallel import serial_blas
from fastfood._support.warn import Warn
from fastfood._tabular.columns.schema import Schema
from fastfood._tabular.models.frames import coded_rows

from .coordinates import coordinate_table, with_centre_distance
from .model import DetectorModel

_MIN_WIDTH, _WIDTH_PER_ROW, _WIDTH_PER_AXIS = 64, 2, 192
_MAX_WIDTH = 1280  # features. Scoring costs half its square, and accuracy rises slowly with it.
# Times the rows' root mean square distance from their mean, at these numbers of axes. Among many,
# a narrow kernel finds every row far from the others, and a gross error hardly further.
_BANDWIDTHS, _BANDWIDTH_AXES = (0.4, 0.75), (3, 16)
_RIDGE = 1e-5  # added to the variance of every direction, where the features' total is under 1
_MIN_SQUARE = 0.01  # as in model/distance.c
_ROUNDING = 1e-3  # of a score in float32, which must not make a copy of an ordinary row novel
_TRIMMED_SHARE = 0.002  # of the sample: its most novel rows, which would hide their like
_MIN_ROWS_TO_TRIM = 20
_SAMPLE_ROWS = 2000, 200_000  # the least and the most, for calibration
_SAMPLED_ALARMS, _USUAL_SAMPLE_ROWS, _SAMPLE_VALUES = 50, 20_000, 1 << 24
_N_STORED = 2048  # scores, from which p-values are read
_ROWS_PER_SUM = 1 << 14


@dataclass(frozen=True)
class DetectorSettings:
    contamination: float = 0.01
    threads: int | None = None

    def __post_init__(self) -> None:
        if not 0 < checks.number("contamination", self.contamination) <= 0.5:
            raise ValueError(f"contamination must be in (0, 0.5], got {self.contamination}")
        checks.threads(self.threads)


def _checked_width(batch: Batch) -> int:
    batch.rows.check_finite(allows_missing=True)
    return batch.rows.width


def _coordinates(table: _binding.TableModel, rows: Rows) -> Rows:
    return Rows(coded_rows(table, rows).features())


def _sums(features: Features, coordinates: Rows) -> FeatureSums:
    return summed(features, gather(features, Batch(coordinates, np.zeros((coordinates.n_rows, 1)))))


def _sums_of_batch(table: _binding.TableModel, features: Features, batch: Batch) -> FeatureSums:
    cuts = slices(batch.rows.n_rows, min(_ROWS_PER_SUM, 4 * batch.rows.chunk_rows))
    each = (_sums(features, _coordinates(table, batch.rows.subset(cut))) for cut in cuts)
    return reduce(FeatureSums.__add__, each)


class Ellipsoid:
    """The mean and the covariance of some rows' features."""

    def __init__(self, features: Features, sums: FeatureSums) -> None:
        system = System(features, sums, has_intercept=True)
        self._features, self._n_rows = features, sums.n_rows
        self._factor = factorise(system, system.matrix(), _RIDGE * sums.n_rows)
        self.mean = system.f_mean

    def whitening(self) -> np.ndarray:
        """Return the triangular matrix after which centred features have unit covariance."""
        return math.sqrt(self._n_rows) * self._factor.root(np.eye(len(self.mean))).T

    def held_out_novelty(self, coordinates: Rows, is_member: np.ndarray) -> np.ndarray:
        """Return each row's log squared distance. A member is judged as if it were left out."""
        n, leverages = self._n_rows, np.empty(coordinates.n_rows)
        for cut, F in self._features.chunks(coordinates):
            leverages[cut] = np.sum(self._factor.root((F - self.mean).T) ** 2, axis=0)
        # Without the row the mean moves away, and Sherman and Morrison's formula gives the rest.
        stretch = n / (n - 1)
        left_out = stretch * leverages / np.maximum(1 - stretch * leverages, 1e-12)
        return np.log(n * np.where(is_member, left_out, leverages) + _MIN_SQUARE)


def _sample_size(contamination: float, width: int) -> int:
    wanted = max(_USUAL_SAMPLE_ROWS, _SAMPLED_ALARMS / contamination)
    return int(np.clip(min(wanted, _SAMPLE_VALUES // width), *_SAMPLE_ROWS))


def _calibration(scores: np.ndarray, n_alarms: int) -> np.ndarray:
    """Return a bounded number of the rising scores, and the conformal p-value just below each."""
    n = len(scores)
    if n <= _N_STORED:
        ranks = 1 + np.arange(n)
    else:  # small p-values need fine steps
        steps = np.geomspace(1, n, _N_STORED // 4), np.linspace(1, n, _N_STORED * 3 // 4 - 1)
        ranks = np.sort(np.concatenate([*steps, [n_alarms]]).round().astype(int))
    return np.array([scores[ranks - 1], ranks / (n + 1)])


def fit_detector(
    settings: DetectorSettings, data: Data, seed: int, schema: Schema | None, warn: Warn
) -> DetectorModel:
    """Learn what ordinary rows are. `schema` describes their columns, unless all are numbers."""
    if data.n_rows < 2:
        raise ValueError(
            "a detector cannot be fitted on 1 sample: it needs another to compare with"
        )
    width = data.total(_checked_width, max)
    size = _sample_size(settings.contamination, width)
    sample = lowest_keys(data, seed, size, data.n_rows).batch.rows.dense()
    columns = schema.coded_columns if schema else [_binding.ColumnSpec()] * width
    look_ups, left_out = coordinate_table(columns, sample.take(slice(None)), seed)
    coordinates = _coordinates(look_ups.model(), sample)
    model = with_centre_distance(look_ups, coordinates.data).model(seed=seed)

    threads = checks.threads(settings.threads)
    bandwidth = float(np.interp(coordinates.width, _BANDWIDTH_AXES, _BANDWIDTHS))
    sigma = bandwidth * math.sqrt(coordinates.data.var(axis=0, dtype=float).sum()) or 1.0
    method = _binding.best_method(coordinates.width)
    wanted = min(_WIDTH_PER_ROW * data.n_rows, _WIDTH_PER_AXIS * coordinates.width, _MAX_WIDTH)
    n_components = _MIN_WIDTH * ceil_div(wanted, _MIN_WIDTH)
    spec = _binding.MapSpec(coordinates.width, n_components, np.array(sigma), seed, method)
    native_map = spec.build("rbf")
    features = Features(_binding.MapModel.create(native_map, 1, is_double=True), threads)
    with serial_blas():
        sums = data.total(partial(_sums_of_batch, model, features), FeatureSums.__add__)
        is_member = np.ones(sample.n_rows, bool)
        if sample.n_rows >= _MIN_ROWS_TO_TRIM:
            novelty = Ellipsoid(features, sums).held_out_novelty(coordinates, is_member)
            trimmed = np.argsort(-novelty)[: math.ceil(_TRIMMED_SHARE * sample.n_rows)]
            is_member[trimmed] = False
            sums -= _sums(features, coordinates.subset(trimmed))
        ellipsoid = Ellipsoid(features, sums)
        novelty = ellipsoid.held_out_novelty(coordinates, is_member) + left_out
        whitening = ellipsoid.whitening()
    scores = np.sort(outputs_of(model, sample, threads)[:, 0] - novelty - _ROUNDING)

    n_alarms = math.floor(settings.contamination * (len(scores) + 1))
    if not n_alarms:
        warn(
            f"{len(scores):,} rows cannot calibrate a contamination of {settings.contamination:g}: "
            f"expect a false alarm in {len(scores) + 1:,} rows"
        )
        n_alarms = 1
    threshold = scores[n_alarms - 1]
    model.set_distance(native_map, ellipsoid.mean, whitening)
    model.set_bias(np.array([-threshold]), data.n_rows)
    calibration = _calibration(scores - threshold, n_alarms)
    return DetectorModel(
        estimator="NoveltyDetector",
        table=model,
        is_flat=True,
        schema=schema,
        calibration=calibration,
    )
