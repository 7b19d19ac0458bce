# @package _global_
# Add lines of known y+ to the data's own noise, and see whether the pipeline recovers it.
# That tests the noise alone. yplus check also tests the real baseline and other gas.
injection:
  trials: 100
  y_plus: 0.06
