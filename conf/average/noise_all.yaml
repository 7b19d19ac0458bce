# @package _global_
defaults:
  - override /weighting: noise
  - override /selection: all
