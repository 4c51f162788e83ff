"""docs/algorithm.md, written again in Python on the mmh3 package, and the golden vectors."""

import ctypes
import itertools
import json
import math
import struct

import mmh3
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import hadamard

import fastfood as ff
from helpers import FIXTURES

SEED = 0xFEDCBA9876543210


class Draws:
    def __init__(self, stream, block, element=0):
        keys = (struct.pack("<4Q", SEED, stream, block, i) for i in itertools.count(element << 32))
        self.words = (word for key in keys for word in mmh3.hash64(key, signed=False))

    def below(self, bound):
        return next(word for word in self.words if word >= 2**64 % bound) % bound

    def uniform(self):
        return ((next(self.words) >> 12) + 0.5) / 2**52

    def normal(self):
        return math.sqrt(-2 * math.log(self.uniform())) * math.cos(math.tau * self.uniform())

    def signs(self, p):
        words = list(itertools.islice(self.words, -(-p // 64)))
        return np.array([1 - 2 * (words[i // 64] >> i % 64 & 1) for i in range(p)])

    def permutation(self, count):
        perm = list(range(count))
        for i in range(count - 1, 0, -1):
            j = self.below(i + 1)
            perm[i], perm[j] = perm[j], perm[i]
        return np.array(perm)

    def gamma(self, a):
        if a < 1:
            return self.uniform() ** (1 / a) * self.gamma(a + 1)
        d = a - 1 / 3
        while True:
            z, u = self.normal(), self.uniform()
            v = (1 + z / math.sqrt(9 * d)) ** 3
            if v > 0 and math.log(u) < z * z / 2 + d * (1 - v + math.log(v)):
                return d * v

    def chi(self, p):
        return math.sqrt(2 * self.gamma(p / 2))

    def ball_sum(self, p, t):
        r = 0
        for _ in range(t):
            step, angle = self.uniform() ** (1 / p), self.uniform()
            c = math.cos(math.tau * angle) if p > 1 else 1 if angle < 0.5 else -1
            c *= math.sqrt(1 - self.uniform() ** (2 / (p - 2))) if p > 2 else 1
            r = math.sqrt(r * r + step * step + 2 * r * step * c)
        return r


KERNELS = [
    (ff.rbf, {}, Draws.chi),
    (ff.rbf_matern, {"t": 4}, lambda draws, p: draws.ball_sum(p, 4)),
    (ff.matern, {"nu": 0.7}, lambda draws, p: draws.chi(p) * math.sqrt(0.7 / draws.gamma(0.7))),
    (ff.radial, {"ppf": lambda u, p: u + p}, lambda draws, p: draws.uniform() + p),
]


@pytest.mark.parametrize(("factory", "options", "radius"), KERNELS)
@pytest.mark.parametrize("p", [1, 2, 8, 256])
def test_fastfood_follows_the_specification(factory, options, radius, p):
    fm = factory(p, 4 * p, sigma=2.5, seed=SEED, **options)
    for block in range(2):
        assert_array_equal(fm.B[block], Draws(0, block).signs(p))
        assert_array_equal(fm.perm[block], Draws(1, block).permutation(p))
        draws = Draws(2, block)
        G = [draws.normal() for _ in range(p)]
        assert_allclose(fm.G[block], G, atol=1e-12)
        radii = np.array([radius(Draws(3, block, i), p) for i in range(p)])
        assert_allclose(fm.S[block], radii / (2.5 * p**0.5 * np.linalg.norm(G)), rtol=1e-9)


@pytest.mark.parametrize("p", [4, 32, 64])
def test_orthogonal_follows_the_specification(p):
    if p < 64:
        draws = Draws(8, 1)
        Q, R = np.linalg.qr(np.reshape([draws.normal() for _ in range(p * p)], (p, p)).T)
        directions = (Q * np.sign(np.diag(R))).T
    else:
        H = hadamard(p) / p**0.5
        D1, D2, D3 = (np.diag(Draws(stream, 1).signs(p)) for stream in (5, 6, 7))
        directions = H @ D3 @ H @ D2 @ H @ D1
    radii = np.array([Draws(3, 1, i).chi(p) for i in range(p)])
    V = ff.rbf(p, 4 * p, seed=SEED, method="orthogonal").project(np.eye(p)).T
    assert_allclose(V[p:], radii[:, None] * directions, atol=1e-11)


@pytest.mark.every_isa
@pytest.mark.parametrize(("factory", "options", "radius"), KERNELS)
@pytest.mark.parametrize(("d", "block"), [(129, 0), (256, 33), (700, 1)])
def test_butterfly_follows_the_specification(factory, options, radius, d, block, rng):
    p, X = 1 << (d - 1).bit_length(), rng.normal(size=(3, d))
    D1, D2 = (Draws(stream, block * p // 8192).signs(p) for stream in (5, 6))
    y = (np.pad(X, [(0, 0), (0, p - d)]) * D1) @ hadamard(p) * D2 @ hadamard(p)
    chunks, lanes = Draws(13, block).permutation(p // 16).reshape(-1, 16, 1), np.arange(16)
    sums = (hadamard(16) @ y[:, 16 * chunks + (lanes[:, None] ^ lanes)]).reshape(3, p)
    radii = np.array([radius(Draws(3, block, i), p) for i in range(p)])
    expected = sums * radii / (2.5 * 4 * p)
    fm = factory(d, 2 * p * (block + 1), sigma=2.5, seed=SEED, method="butterfly", **options)
    assert_allclose(fm.project(X)[:, -p:], expected, rtol=1e-9, atol=1e-9)
    assert_allclose(fm.project(X.astype("f4"))[:, -p:] / radii, expected / radii, atol=1e-6)


def test_butterfly_is_the_orthogonal_map_on_few_inputs(rng):
    X = rng.normal(size=(3, 128))
    butterfly, orthogonal = (ff.rbf(128, 600, method=m) for m in ("butterfly", "orthogonal"))
    assert_array_equal(butterfly.transform(X), orthogonal.transform(X))


def test_the_odd_column_follows_the_specification():
    b = math.tau * Draws(4, 1, 2).uniform()  # frequency 6, in blocks of 4
    assert_allclose(
        ff.rbf(4, 13, seed=SEED).transform(np.zeros(4))[-1], (2 / 13) ** 0.5 * np.cos(b)
    )


@pytest.mark.every_isa
@pytest.mark.parametrize("case", json.loads((FIXTURES / "golden.json").read_text("utf-8")))
def test_golden_vectors(case):
    fm = getattr(ff, case["factory"])(**case["arguments"])
    assert_allclose(
        fm.transform(np.sin(np.arange(1, fm.n_features + 1))), case["features"], atol=1e-6
    )
    for name in set(case) & {"B", "perm", "G", "S"}:
        assert_allclose(getattr(fm, name).ravel(), case[name], rtol=1e-6)


def test_the_hash_equals_mmh3(rng):
    library, digest = ctypes.CDLL(ff.build_info()["library"]), ctypes.create_string_buffer(16)
    for size in range(70):
        key, seed = rng.bytes(size), int(rng.integers(2**32))
        assert library.mck_murmur3(key, ctypes.c_size_t(size), ctypes.c_uint32(seed), digest) == 0
        assert digest.raw == mmh3.hash_bytes(key, seed)
