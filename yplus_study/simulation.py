"""Keeps ``yplus_study.simulation.field`` importable, where releases defined `synthetic_field`."""

import sys

from yplus_study.analysis.simulations import field

# This makes a dotted name for a module without a package, as Python does for ``os.path``.
sys.modules[f"{__name__}.field"] = field
