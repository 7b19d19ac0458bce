# @package _global_
# The three weightings.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      weighting: intensity_noise,noise,uniform
