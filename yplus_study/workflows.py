"""Keeps ``yplus_study.workflows.sweep`` importable, which users' copies of ``conf`` name."""

import sys

from yplus_study.cli import sweep

# This makes a dotted name for a module without a package, as Python does for ``os.path``.
sys.modules[f"{__name__}.sweep"] = sweep
