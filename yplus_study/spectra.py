"""The path under which release 0.1.0 defined `Spectra`. Import it from `yplus_study`."""

from yplus_study.core.spectra import Spectra as Spectra
