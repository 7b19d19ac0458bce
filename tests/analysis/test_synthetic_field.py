import numpy as np
import pytest

from benchmarks.stages import measure
from tests.helpers import strict_json, toy
from yplus_study import synthetic_field
from yplus_study.analysis.simulations.injection import inject_and_recover
from yplus_study.measurement.distribution import fit_distribution


def test_field_is_seeded():
    first, again, other = (synthetic_field(seed=seed, shape=(8, 8)).cube for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_a_seed_may_be_a_generator_or_none():
    seeds = np.random.default_rng(1), np.random.default_rng(1), None, None
    first, again, one, other = (synthetic_field(seed=seed, shape=(4, 4)).cube for seed in seeds)
    assert np.array_equal(first, again)
    assert not np.array_equal(one, other)


def test_noise_is_shared_and_rises_on_sources():
    field = synthetic_field(shape=(30, 40))
    noise = np.diff(field.cube[..., :300], axis=-1) / np.sqrt(2)
    rms = noise.std(axis=-1)
    assert np.median(rms) == pytest.approx(0.0107, rel=0.05)
    assert rms.flat[field.sky.peak.argmax()] > 2 * np.median(rms)
    unit = noise / rms[..., None]
    assert np.mean(unit[1:] * unit[:-1]) == pytest.approx(np.exp(-1 / (4 * 1.3**2)), abs=0.02)


def test_demo_gives_the_injected_ratio(yplus):
    result = yplus.result("data=demo", "field=w43")
    assert result["n_spectra"] == 200 * 120
    assert result["y_plus"] == pytest.approx(0.06, abs=2.5 * result["y_plus_err"])
    assert result["n_usable"] > 0.95 * result["n_spectra"]
    assert "0.06" in result["synthetic"]
    assert (
        0
        < result["intensity_distribution"]["n_hii"]
        <= result["intensity_distribution"]["n"]
        == 1000
    )


def test_regions_and_diffuse_gas_differ_when_they_should(yplus):
    varying = "data=demo", "data.shape=[50,80]", "data.y_plus=0.08", "data.y_plus_diffuse=0.03"
    plain = "tracking=none", "report.figures=false"
    assert "The averages differ" in yplus(
        "experiment=five_way", "hydra.sweep.dir=five", *varying, *plain
    )
    yplus("experiment=field", "hydra.sweep.dir=gas", *varying, *plain)
    whole, hii, diffuse = (strict_json(f"gas/{n}/result.json") for n in range(3))
    assert hii["n_spectra"] + diffuse["n_spectra"] == whole["n_spectra"]
    assert hii["y_plus"] == pytest.approx(0.08, abs=3 * hii["y_plus_err"])
    assert diffuse["y_plus"] == pytest.approx(0.03, abs=3 * diffuse["y_plus_err"])


def test_injection_recovers_its_own_ratio_and_not_the_datas():
    spectra = toy(rms=0.05).spectra
    result = measure(spectra)
    summary = inject_and_recover(spectra, result, 0.05, 40).summary()
    assert abs(summary["bias"]) < 3 * summary["bias_err"]
    assert summary["mean_error"] == pytest.approx(result.y_plus_err, rel=0.2)
    assert summary["scatter"] == pytest.approx(summary["mean_error"], rel=0.3)
    assert summary["coverage_2sigma"] >= 0.85


def test_injection_experiment(yplus, cube_file):
    result = yplus.result(f"data.path={cube_file}", "experiment=injection", "injection.trials=3")
    assert result["injection"]["trials"] == 3
    assert "coverage" in yplus.out
    assert (yplus.folder / "injection.ecsv").exists()


def test_distribution_fits_recover_their_models():
    rank = np.random.default_rng(0).permutation(np.arange(1, 3001.0))
    power = fit_distribution(4 * rank**-0.7, rank <= 30)
    assert (power.scale, power.alpha, power.in_hii.sum(), len(power.peak)) == pytest.approx(
        (4, 0.7, 30, 1000)
    )
    normal = fit_distribution(0.14 + 2 * np.exp(-((rank - 1) ** 2) / (2 * 400**2)), None)
    assert (normal.amplitude, normal.width, normal.floor) == pytest.approx((2, 400, 0.14), rel=1e-4)
