# @package _global_
# How much y+ depends on the baseline.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      baseline.order: 2,3,4,5,6
