"""No y+, limit or temperature comes from what is not a hydrogen recombination line."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import yplus_study as yp
from tests.helpers import C_KMS, VELOCITY, codes, gauss, rrl, write_cube

pytestmark = pytest.mark.filterwarnings("ignore::yplus_study.YPlusWarning")

H109, H92 = (1e6 * yp.Transition(n).frequency_mhz for n in (109, 92))


def spectra(values, velocity=VELOCITY, rest_hz=None, rms=0.003):
    values = values + rms * np.random.default_rng(0).standard_normal(np.shape(values))
    return yp.Spectra.from_arrays(velocity, values, axis=-1, rest_hz=rest_hz)


def molecule(v=VELOCITY):
    return 20 + gauss(v, 1, 50, 4) + gauss(v, 0.1, 50 - 122, 4)


@pytest.mark.parametrize("method", ["calibrated", "published"])
@pytest.mark.parametrize(
    ("values", "rest_hz", "seen"),
    [
        (molecule(), H109, "4 km/s wide, too narrow"),
        (20 + rrl(1, 50), 1420.405752e6, "21 cm"),
        (20 + rrl(1, 50), 230.538e9, "that of CO"),
    ],
)
def test_another_kind_of_line_is_averaged_and_gives_no_number(values, rest_hz, seen, method):
    summary = yp.measure(spectra(values, rest_hz=rest_hz), yp.Recipe(method=method)).summary()
    quoted = "y_plus", "y_plus_fitted", "y_plus_published", "y_plus_upper_limit"
    assert [summary[key] for key in (*quoted, "electron_temperature_k")] == [None] * 5
    assert summary["hydrogen"]["peak"] == pytest.approx(1, abs=0.02)
    assert codes(summary) == ["not_recombination_line"]
    (warning,) = summary["warnings"]
    assert seen in warning
    assert "method=average_only" in warning


def test_the_user_may_insist_or_ask_for_another_pair():
    assert yp.measure(spectra(molecule()), yp.Recipe(recognise=False)).y_plus is not None
    pair = yp.Recipe(
        helium_offset_kms=-30,
        carbon_offset_kms=None,
        hydrogen_window=(-4, 4),
        helium_window=(-34, -26),
        baseline_windows=((-80, -40), (15, 60)),
    )
    values = gauss(VELOCITY, 1, 50, 4) + gauss(VELOCITY, 0.25, 20, 4)
    assert yp.measure(spectra(values), pair).y_plus == pytest.approx(0.25, abs=0.01)


def test_the_command_and_a_map_say_why_there_is_no_y_plus(yplus):
    path = write_cube("a.fits", spectra(np.tile(molecule(), (20, 1))).data.reshape(4, 5, -1))
    assert "no y+: not a recombination line" in yplus(f"data.path={path}")
    yplus("experiment=five_way", f"data.path={path}", "tracking=none")
    with pytest.raises(yp.YPlusError, match="too narrow"):
        yp.measure_map(path)


def test_absorption_is_refused():
    with pytest.raises(yp.YPlusError, match=r"at V = 5\d km/s, is negative"):
        yp.measure(spectra(-rrl(np.linspace(0.5, 1.5, 12), 54), rms=0.01))


@pytest.mark.parametrize(
    ("frame", "symbol"), [("LSRK", "V_LSR"), ("BARYCENT", "V_BARYCENT"), ("<b>$x$", "V")]
)
def test_a_refusal_names_the_frame_of_a_velocity(tmp_path, frame, symbol):
    values = spectra(-rrl(np.ones(12), 54), rms=0.01).data.reshape(3, 4, -1)
    with pytest.raises(yp.YPlusError, match=rf"at {symbol} = 5\d km/s, is negative"):
        yp.measure(write_cube(tmp_path / "a.fits", values, SPECSYS=frame))
    with pytest.raises(yp.YPlusError, match=f"The band is {symbol} = -300 to 300 km/s"):
        yp.measure(
            write_cube(
                tmp_path / "b.fits", spectra(0 * values).data.reshape(3, 4, -1), SPECSYS=frame
            )
        )


def test_the_shoulder_of_a_band_is_no_line():
    edge = 0.35 * (np.tanh((285 - VELOCITY) / 25) - 1)
    found = yp.measure(spectra(edge + rrl(1, 215), rms=0.01))
    assert found.y_plus == pytest.approx(0.08, abs=0.015)
    shoulder = {"peak": [0.1], "centre": [225.0], "fwhm": [60.0], "rms": [0.01]}
    with pytest.raises(yp.YPlusError, match="rolls off"):
        yp.measure(spectra(edge, rms=0.01), catalog=shoulder)


def test_the_rest_frequency_of_another_window_is_named_with_the_right_one():
    velocity = C_KMS * (1 - H109 * (1 - VELOCITY / C_KMS) / H92)
    with pytest.raises(yp.YPlusError, match=r"H109α \(data.rest_frequency=5008.92"):
        yp.measure(spectra(rrl(1, 50), velocity, H92))


def test_interference_far_out_in_a_wide_band_is_not_hydrogen():
    v = np.arange(-3000.0, 3000)
    interference = gauss(v, 3, 2200, 30)
    with pytest.raises(yp.YPlusError, match=r"V = 2,200 km/s.*catalog.search_kms"):
        yp.measure(spectra(interference, v, H109))
    found = yp.measure(spectra(interference + rrl(1, 50, v=v), v, H109)).summary()
    assert (found["velocity_kms"], found["y_plus"]) == pytest.approx((50, 0.08), rel=0.03)
    far = yp.measure(spectra(rrl(1, 2200, v=v), v, H109), yp.Recipe(search_kms=(2000, 2400)))
    assert far.y_plus == pytest.approx(0.08, abs=0.003)


def test_a_weak_line_on_a_wide_curved_and_smoothed_band_has_its_true_snr():
    v, found = np.arange(-3000.0, 3000, 1.5), []
    for seed in range(6):
        noise = gaussian_filter1d(np.random.default_rng(seed).standard_normal(len(v)), 3)
        peak = 8 / (0.7 * np.sqrt(28 / (1.5 * 3 * 2 * np.sqrt(np.pi))))
        values = rrl(peak, 20, v=v) + noise / noise.std() + 30 * np.cos(v / 1100 + 1)
        found.append(yp.measure(spectra(values, v, H109, rms=0)).summary()["snr"])
    assert np.mean(found) == pytest.approx(8, rel=0.25)


@pytest.mark.parametrize(("kind", "power"), [("VRAD", -1), ("VOPT", 1)])
def test_a_redshift_changes_neither_y_plus_nor_the_temperature(kind, power, tmp_path):
    recipe = yp.Recipe(continuum_in_spectra=True)

    def measured(z):
        stretch = (1 + z) ** power
        axis = {"CRVAL3": 1e3 * (C_KMS * power * (stretch - 1) - 300 * stretch)}
        axis |= {"CDELT3": 500 * stretch, "CTYPE3": kind, "RESTFRQ": H92}
        cube = spectra(np.tile(10 + rrl(1, 0), (4, 1))).data.reshape(2, 2, -1)
        return yp.measure(write_cube(tmp_path / f"{z}.fits", cube, **axis), recipe).summary()

    near, far = measured(0), measured(0.05)
    assert far["warnings"] == []
    for key in ("y_plus", "electron_temperature_k"):
        assert far[key] == pytest.approx(near[key], rel=0.003)
    assert far["hydrogen"]["fwhm_kms"] == pytest.approx(28, abs=0.1)


@pytest.mark.parametrize("blank_kms", [-45, 30, 45])
def test_flags_beside_hydrogen_do_not_make_it_absorption(blank_kms):
    values = np.where(np.abs(VELOCITY - blank_kms) < 8, np.nan, rrl(1, 0))
    assert yp.measure(spectra(values)).y_plus == pytest.approx(0.08, abs=0.003)
