# The paper's Monte Carlo study, with the sampling that reproduces its tables.
defaults:
  - simulate_schema
  - common
  - _self_
  - tracking: local
  - launcher: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

trials: 2000

half_normal:
  cases: [constant, scattered, misordered]
  ratios: [0.01, 0.05, 0.1, 0.5, 1, 2, 5]
  width: 1.5
  step: 0.1
  n_spectra: 60
  noise_scatter: 0.1

power_law:
  form: tapered
  n_spectra: 40
  alphas: [0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 4.5]
  ratios: [0.1, 0.5, 1, 5, 10, 50]
  alpha_for_ratios: 2
