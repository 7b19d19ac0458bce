"""``yplus inspect``: what a file holds, as the reader understands it."""

import argparse
import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from yplus_study.cli.job import checked_settings
from yplus_study.cli.overrides import is_study, prepare, resolved
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.names import velocity_symbol
from yplus_study.io.terminal import print_facts, print_notices, say
from yplus_study.reporting.words import describe_flags
from yplus_study.settings.model import CONF, Settings


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "yplus inspect",
        description="Show how spectra, a map or a list of sources are understood, and whether the "
        "windows fit the band of spectra.",
    )
    parser.add_argument("file", metavar="FILE", help="a file, a quoted pattern, or a study")
    parser.add_argument(
        "overrides", nargs="*", default=[], metavar="KEY=VALUE", help="settings, as for a run"
    )
    parser.add_argument("--json", action="store_true", help="print JSON")
    options = parser.parse_intermixed_args(arguments)
    facts = inspect_file(options.file, options.overrides, any_kind=True)
    if options.json:
        print(json.dumps(facts, indent=2, allow_nan=False))
        return 0
    say(f"{facts['input']}: {facts['kind']}", "bold")
    if "sources" in facts:
        print_facts({name: f"rows: {n:,}" for name, n in facts["sources"].items()})
        say("To inspect one, add data.source=NAME.")
        return 0
    shown = _about_spectra(facts) if "n_spectra" in facts else _about_second_input(facts)
    print_facts(_described(facts["description"]) | shown)
    print_notices(facts)
    return 0


def inspect_file(file: str, overrides: list[str], *, any_kind: bool = False) -> dict[str, Any]:
    """Return the facts about a file, or about the input of a study.

    It must hold spectra, unless ``any_kind`` allows a map or a list of sources too.
    """
    named = file if is_study(file) else f"data.path={file.removeprefix('data.path=')}"
    with _composed([named, *overrides]) as config:
        # This loads astropy and numba, which a mistake in a setting need not wait for.
        from yplus_study.api.inspecting import inspect_input, inspect_second_input

        second = inspect_second_input(config.data, config.catalog) if any_kind else None
        return second or inspect_input(config.data, config.recipe, config.threads)


@contextmanager
def _composed(arguments: list[str]) -> Iterator[Settings]:
    """Yield the settings. A mistake about a study's setting gains its file and line."""
    from hydra import compose, initialize_config_dir
    from hydra.errors import HydraException
    from omegaconf.errors import OmegaConfBaseException

    from yplus_study.cli.overrides import explain
    from yplus_study.cli.studies import with_study

    with with_study(arguments, "measure", sweeps=False) as overrides:
        try:
            with initialize_config_dir(str(CONF), version_base="1.3"):
                config = checked_settings(
                    "measure", resolved(compose("config", prepare(overrides)))
                )
        except (HydraException, OmegaConfBaseException) as error:
            raise YPlusError(explain(error, "measure")) from None
        require(config.data.name == "file", "Only a file can be inspected, and not data=demo.")
        yield config


def _transitions(facts: dict[str, Any]) -> str:
    names = [
        line["name"]
        + (f" (beside {', '.join(line['interlopers'])})" if line["interlopers"] else "")
        for line in facts["transitions"]
    ]
    return ", ".join(names) or "none that a rest frequency names"


def _described(given: dict[str, Any]) -> dict[str, str]:
    """Return the lines that every kind of input has."""
    rest, frequency, beam = given["rest_hz"], given["frequency_hz"], given["beam_arcsec"]
    shown = {
        "Spectral axis": given["spectral_axis"],
        "Convention": given["convention"],
        "Frame": given["frame"],
        "Rest frequency": rest and f"{rest / 1e6:.4f} MHz",
        **({"Frequency": f"{frequency / 1e6:.4f} MHz"} if frequency != rest else {}),
        "Unit": given["unit"],
        "Beam": beam and f"{beam:.4g}″",
        "Blanks": "NaN" if given["blank"] is None else f"NaN and {given['blank']:g}",
    }
    return {name: text or "not given" for name, text in shown.items()}


def _about_second_input(facts: dict[str, Any]) -> dict[str, str]:
    if "grid_shape" in facts:
        return {"Pixels": "{1} × {0}".format(*facts["grid_shape"])}
    return {
        "Rows": f"{facts['n_rows']:,}",
        "Positions": " and ".join(facts["position_columns"]),
        "Velocities": " or ".join(facts["velocity_columns"]) or "no column was recognised",
    }


def _about_spectra(facts: dict[str, Any]) -> dict[str, str]:
    unit, line = facts["unit"] or "", facts["brightest_line"]
    widths = " to ".join(dict.fromkeys(f"{width:.4g}" for width in facts["channel_width_kms"]))
    grid = " ({1} × {0})".format(*facts["grid_shape"]) if facts["grid_shape"] else ""
    low, high = facts["velocity_range_kms"]
    blank, frame = facts["blank_fraction"], facts["velocity_frame"] or "frame not given"
    shown = {
        "Spectra": f"{facts['n_spectra']:,}{grid}, of which {facts['n_blank']:,} blank or constant",
        "Channels": f"{facts['n_channels']:,} of {widths} km/s, {blank:.1%} of values blank",
        "Cleaning": describe_flags(facts["n_samples"]) or "nothing to leave out",
        "Velocity": f"{low:.2f} to {high:.2f} km/s ({frame})",
        "Transitions": _transitions(facts),
        "Footprint": facts["footprint"] or "no sky coordinates",
        "Typical rms": f"{facts['typical_rms']:.3g} {unit}" if facts["typical_rms"] else "unknown",
        "Brightest line": "none found",
    }
    if line:
        shown["Brightest line"] = (
            f"{line['peak']:.4g} {unit} at {velocity_symbol(facts['velocity_frame'])} = "
            f"{line['centre_kms']:.2f} km/s, FWHM {line['fwhm_kms']:.3g} km/s, in spectrum "
            f"x={line['x']}, y={line['y']}"
        )
        shown["Windows"] = ", ".join(
            f"{key} {share:.0%}" for key, share in facts["windows_in_band"].items()
        )
        shown["Windows"] += " in band"
    return shown
