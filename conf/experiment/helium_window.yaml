# @package _global_
# How much y+ depends on the helium window.
defaults:
  - override /method: published

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      windows.helium: "[-132,-113],[-135,-110],[-138,-106],[-141,-100]"
