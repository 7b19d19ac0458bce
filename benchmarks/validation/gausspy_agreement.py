"""The built-in decomposition of the GRS test cube, against that of GaussPy+.

python -m benchmarks.validation.gausspy_agreement FOLDER_OF_REAL_DATA
"""

import json
import sys
from pathlib import Path

import numpy as np

from yplus_study import Recipe
from yplus_study.io.spectra.read import read_observation
from yplus_study.preparation.decomposition.decompose import decompose
from yplus_study.settings.groups import DataSettings


def agreement(folder):
    spectra = read_observation(DataSettings(path=str(folder / "grs_13co_10x10.fits")))
    ours = decompose(spectra, Recipe(carbon_offset_kms=None))
    theirs = json.loads((folder / "gausspyplus_grs_10x10_fit_sf-p2.json").read_text())
    rows = [
        (index, means[np.argmax(peaks)], len(peaks))
        for index, peaks, means in zip(
            theirs["index_fit"], theirs["amplitudes_fit"], theirs["means_fit"], strict=True
        )
        if peaks and ours.n_components[index]
    ]
    index, channel, count = map(np.array, zip(*rows, strict=True))
    gap = np.abs((ours.centre_kms - spectra.start_kms)[index] / spectra.step_kms[index] - channel)
    return {
        "spectra with a line in both": len(index),
        "median centroid difference (channels)": round(float(np.median(gap)), 2),
        "centroids within 2 channels": int(np.sum(gap < 2)),
        "multiple in GaussPy+": int(np.sum(count > 1)),
        "multiple here": int(np.sum(ours.n_components[index] > 1)),
        "same on single against multiple": int(
            np.sum((count > 1) == (ours.n_components[index] > 1))
        ),
    }


if __name__ == "__main__":
    for name, value in agreement(Path(sys.argv[1])).items():
        print(f"{name}: {value}")
