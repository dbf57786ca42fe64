# A profile for PBS Pro, OpenPBS or Torque. slurm.yaml explains the keys that all systems share.
jobqueue:
  my-pbs:
    system: pbs
    # queue: workq
    # account: my-project
    jobs: 4
    cores: 16
    memory: 24GB
    walltime: "02:00:00"

    # The default request is select=1:ncpus=CORES:mem=MEMORY. Torque needs its own spelling,
    # here and under driver.
    # resource-spec: nodes=1:ppn=16,mem=24gb

    job-extra-directives: ["-V"]  # PBS passes on no environment unless asked

    driver:
      memory: 4GB
      walltime: "24:00:00"
