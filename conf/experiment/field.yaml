# @package _global_
# The whole field, its H II regions and its diffuse gas. Real data needs field.hii_regions.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      field.gas: all,hii,diffuse
