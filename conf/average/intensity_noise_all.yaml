# @package _global_
defaults:
  - override /weighting: intensity_noise
  - override /selection: all
