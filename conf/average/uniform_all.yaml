# @package _global_
defaults:
  - override /weighting: uniform
  - override /selection: all
