# yplus map: the same measurement in each bin of the field.
defaults:
  - map_schema
  - _self_
  - measurement
