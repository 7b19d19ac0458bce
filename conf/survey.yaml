# yplus survey: catalogues and models of y+ over many tiles.
defaults:
  - survey_schema
  - _self_
  - measurement
