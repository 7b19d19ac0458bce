# What every command that writes run folders shares.
hydra:
  # Microseconds keep runs that start together apart.
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  sweep:
    dir: ${hydra.run.dir}
  # The run writes its own config.yaml, once it is sure that the folder holds no other run.
  output_subdir: null
  job:
    name: yplus
    chdir: false
  callbacks:
    yplus:
      _target_: yplus_study.cli.sweep.SweepCallback
