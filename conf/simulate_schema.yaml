# Every setting and its default. "make reference" writes this file from the code.
seed: 0
tracking:
  name: local
  uri: null
  experiment: yplus
report:
  figures: true
  style: screen
labels: {}
threads: null
trials: 2000
half_normal:
  cases:
  - constant
  - scattered
  - misordered
  ratios:
  - 0.01
  - 0.05
  - 0.1
  - 0.5
  - 1
  - 2
  - 5
  width: 1.5
  step: 0.1
  n_spectra: 60
  noise_scatter: 0.1
power_law:
  form: tapered
  n_spectra: 40
  alphas:
  - 0.5
  - 1
  - 1.5
  - 2
  - 2.5
  - 3
  - 3.5
  - 4
  - 4.5
  ratios:
  - 0.1
  - 0.5
  - 1
  - 5
  - 10
  - 50
  alpha_for_ratios: 2.0
