# @package _global_
# A sweep as a Slurm job array. Needs the "slurm" extra.
defaults:
  - override /hydra/launcher: submitit_slurm

threads: ${hydra:launcher.cpus_per_task}

hydra:
  launcher:
    cpus_per_task: 2
    mem_gb: 4
    timeout_min: 60
    array_parallelism: 64
  sweeper:
    # By default, Slurm takes no array of more than 1,001 jobs.
    max_batch_size: 1000
