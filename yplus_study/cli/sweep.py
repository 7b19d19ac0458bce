"""The path by which a user's copy of release 0.1.0's ``conf/common.yaml`` names the callback."""

from yplus_study.workflows.sweep import SweepCallback as SweepCallback
