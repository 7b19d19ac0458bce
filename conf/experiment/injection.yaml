# @package _global_
# Add lines of known y+ to the data's own noise, and see whether the pipeline recovers it.
injection:
  trials: 100
  y_plus: 0.06
