# A profile for LSF. slurm.yaml explains the keys that all systems share.
jobqueue:
  my-lsf:
    system: lsf
    # queue: normal
    # project: my-project
    jobs: 4
    cores: 16
    memory: 24GB
    walltime: "02:00"             # hours and minutes

    # The unit of `bsub -M`. By default it is read from lsf.conf.
    # lsf-units: mb

    driver:
      memory: 4GB
      walltime: "24:00"
