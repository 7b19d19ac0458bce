"""y+ of real H II regions against published values, and how many of their epochs give one.

The spectra are repaired data. They are read from the folder that YPLUS_REAL_DATA names.
"""

import os
from pathlib import Path

import numpy as np
from astropy.table import Table

from benchmarks.validation.scoring import Report, quoted
from yplus_study import read

#: The median error of an epoch in release 0.4.0.
RELEASED_ERROR = 0.01854


def one_source(path, name):
    """y+ and its error, from all the epochs together and then from each alone."""
    spectra = read(path, source=name)
    epochs = (spectra.take(np.array([row])) for row in range(len(spectra)))
    return np.array([quoted(some)[:2] for some in (spectra, *epochs)])


def pointings(draws, mapper):
    if not (folder := os.environ.get("YPLUS_REAL_DATA")):
        print("Skipped: YPLUS_REAL_DATA does not name a folder of the public test data.")
        return None
    path = Path(folder, "h91a", "pointings.fits")
    published = Table.read(path.with_name("pointings_published.csv"))
    found = list(mapper(one_source, [path] * len(published), published["name"].tolist()))
    report, pulls = Report("Source", "Epochs", "y+", "Published", "Difference"), []
    for source, rows in zip(published, found, strict=True):
        if np.isfinite(source["y_plus"]):
            (value, error), theirs = rows[0], (source["y_plus"], source["y_plus_err"])
            pulls.append((value - theirs[0]) / np.hypot(error, theirs[1]))
            cells = (f"{y:.3f} ± {sigma:.3f}" for y, sigma in (rows[0], theirs))
            report.row(source["name"], len(rows) - 1, *cells, f"{pulls[-1]:+.1f}σ")
    chi2 = np.sum(np.square(pulls))
    report.row("χ² / dof", "", "", "", f"{chi2:.1f} / {len(pulls)}", met=chi2 < 1.5 * len(pulls))
    errors = np.concatenate([rows[1:, 1] for rows in found])
    withheld, times = np.isnan(errors).sum(), np.nanmedian(errors) / RELEASED_ERROR
    report.row(
        "Epochs with no y+",
        f"{withheld} of {len(errors)}",
        "",
        "",
        "",
        met=withheld < 0.03 * len(errors),
    )
    report.row(
        "Median error of an epoch over release 0.4.0's",
        f"{times:.2f}",
        "",
        "",
        "",
        met=times <= 1.05,
    )
    return report
