# @package _global_
# The paper's five averages. They are not a product of weighting and selection, so they have a group.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      average: intensity_noise_all,noise_snr_max,uniform_snr_max,noise_all,uniform_all
