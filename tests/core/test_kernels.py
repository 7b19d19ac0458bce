"""The loops that kernels share, and the cache of compiled kernels."""

import math

import numpy as np
import pytest

from yplus_study.core.kernels import numba_internals
from yplus_study.core.kernels.decorators import kernel
from yplus_study.core.kernels.loops import dot


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba_internals, "cache_folder", lambda: tmp_path)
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


def test_an_empty_file_in_the_cache_costs_only_a_compilation(cache):
    def double(x):
        return 2 * x

    assert kernel(double)(2) == 4
    files = list(cache.glob("*.nb?"))
    assert len(files) == 2
    for path in files:
        path.write_bytes(b"")
        assert kernel(double)(3) == 6
