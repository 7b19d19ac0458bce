# @package _global_
defaults:
  - override /weighting: uniform
  - override /selection: snr_max
