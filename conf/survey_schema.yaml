# Every setting and its default. "make reference" writes this file from the code.
data:
  name: file
  path: null
  hdu: null
  source: null
  columns: null
  spectral_unit: null
  rest_frequency: null
  unit: null
  header: {}
  mask: auto
  exclude_channels: null
  exclude_mhz: null
  keep_jy_per_beam: false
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
  path: null
  aperture_arcsec: null
  controls: 0
  columns:
    peak: null
    centre: null
    redshift: null
    aperture: null
    fwhm: null
    sigma: null
    rms: null
    n_components: null
    x: null
    'y': null
    lon: null
    lat: null
    file: null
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
  search_kms: null
  max_components: auto
  paper_cuts: false
  min_snr: 5.0
  max_fwhm_kms: null
  min_peak_ratio: 0.1
  max_companion_ratio: 0.4
cleaning:
  zeros: true
  spikes: true
  refuse_clipped: true
  exclude_kms: null
lines:
  main_name: null
  second_name: null
  helium_offset_kms: -122.15
  carbon_offset_kms: -149.56
  helium_width_ratio: null
  transitions: null
  element: H
  interlopers: true
  recognise: true
windows:
  hydrogen: null
  helium: null
baseline:
  order: 5
  least_order: 2
  windows: null
  model: flexible
weighting:
  name: auto
  a: 1.0
  b: 2.0
  path: null
selection:
  name: all
  criterion: measured
  buffer: 100
method:
  name: calibrated
  components: null
  component_kms: null
  priors: {}
  other_gas: true
  error: propagated
  bootstrap_draws: 200
  bootstrap_block_pixels: null
continuum:
  in_spectra: auto
  value: null
  error: 0.0
  path: null
abundance:
  icf: null
  icf_error: 0.0
  metallicity: null
  metallicity_error: 0.0
forecast:
  target_error: null
seed: 0
injection:
  trials: 0
  y_plus: 0.06
cache_dir: outputs/cache
tracking:
  name: local
  uri: null
  experiment: yplus
report:
  figures: true
  style: screen
labels: {}
threads: null
survey:
  target_error: 0.01
  models:
  - radius
  joint: []
  covariates: {}
  sources: null
  reject: []
