# yplus survey: catalogues and models of y+ over many tiles.
defaults:
  - survey_schema
  - _self_
  - measurement

survey:
  target_error: 0.01
  # Any of radius, latitude, intensity and hii_distance.
  models: [radius]
  # Terms to fit together, such as [radius, hii_distance].
  joint: []
