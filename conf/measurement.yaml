# The settings of a measurement. Each line below picks a file from the folder of that name.
defaults:
  - common
  - _self_
  - data: file
  - field: all
  - cleaning: default
  - catalog: fit
  - lines: helium
  - windows: default
  - baseline: default
  - weighting: auto
  - selection: all
  - method: calibrated
  - tracking: local
  - launcher: null
  - average: null
  - experiment: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none
