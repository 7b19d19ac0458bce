# @package _global_
# A sweep's runs in parallel on this machine, one core each.
defaults:
  - override /hydra/launcher: joblib

threads: 1

hydra:
  launcher:
    n_jobs: -1
    batch_size: "1"
