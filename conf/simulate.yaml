# The paper's Monte Carlo study, with the sampling that reproduces its tables.
defaults:
  - simulate_schema
  - common
  - _self_
  - tracking: local
  - launcher: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none
