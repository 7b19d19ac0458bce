"""The loops that kernels share, and the cache of compiled kernels."""

import math

import numba
import numpy as np
import pytest

from yplus_study.core import kernels
from yplus_study.core.kernels import dot, kernel


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(kernels, "cache_folder", lambda: tmp_path)
    return tmp_path


def product(a, b):
    return dot(a, b)


def test_dot_is_a_dot_product(cache):
    compiled, rng = kernel(product), np.random.default_rng(0)
    for n in [*range(18), 1201]:
        a, b = rng.standard_normal((2, n))
        assert compiled(a, b) == pytest.approx(math.fsum(a * b), abs=1e-12)


def test_a_kernel_from_the_cache_gives_the_bits_of_a_fresh_one(cache):
    a, b = np.random.default_rng(0).standard_normal((2, 1201))
    fresh, cached = kernel(product), kernel(product)
    assert fresh(a, b) == cached(a, b)
    assert (len(fresh.stats.cache_hits), len(cached.stats.cache_hits)) == (0, 1)


def test_the_users_own_functions_keep_their_cache(cache):
    before = numba.config.CACHE_DIR
    kernel(product)(np.ones(3), np.ones(3))
    assert list(cache.rglob("*.nbi"))
    assert before == numba.config.CACHE_DIR
