tracking:
  name: local
  uri: null
  experiment: yplus
report:
  figures: false
seed: 0
threads: null
data:
  name: file
  path: synthetic_cube.fits
  hdu: null
  source: null
  columns: null
  spectral_unit: null
  rest_frequency: null
  unit: null
  header: {}
  shape: null
  y_plus: null
  y_plus_diffuse: null
field:
  name: all
  frame: galactic
  centre: null
  size_arcmin: null
  radius_arcmin: null
  path: null
  gas: all
  hii_regions: null
  hii_classes: null
catalog:
  name: fit
  search_kms: null
  max_components: 1
  min_snr: 5.0
  max_fwhm_kms: 80.0
  min_peak_ratio: 0.1
  max_companion_ratio: 0.4
  path: null
  columns:
    peak: null
    centre: null
    fwhm: null
    sigma: null
    rms: null
    n_components: null
    x: null
    'y': null
    lon: null
    lat: null
  match: auto
  frame: null
  first_pixel: 0
  maps:
    peak: null
    centre: null
    fwhm: null
    sigma: null
    rms: null
    n_components: null
  velocity_unit: null
lines:
  helium_offset_kms: -122.15
  carbon_offset_kms: -149.56
  helium_width_ratio: 0.77
windows:
  hydrogen:
  - -20.0
  - 20.0
  helium:
  - -135.0
  - -110.0
baseline:
  order: 5
  windows:
  - - -300
    - -170
  - - -88
    - -60
  - - 60
    - 200
weighting:
  name: intensity_noise
selection:
  name: all
  criterion: measured
  buffer: 100
method:
  name: published
  error: propagated
  bootstrap_draws: 200
  bootstrap_block_pixels: null
injection:
  trials: 0
  y_plus: 0.06
cache_dir: null
