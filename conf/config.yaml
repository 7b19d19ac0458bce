# yplus: one measurement. A config of your own starts its defaults list with "config".
defaults:
  - run_schema
  - measurement
  - _self_
