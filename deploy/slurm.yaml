# A profile for SLURM. Give this file to --cluster or to `dprox submit`, or copy it to
# ~/.config/dask/ and give the section's name, my-slurm. docs/cluster.md lists every key.
jobqueue:
  my-slurm:
    system: slurm

    # queue: compute              # the partition
    # account: my-project

    jobs: 4                       # worker jobs kept in the queue, or the tasks of a job array
    cores: 16                     # per job; each core runs one worker
    memory: 24GB                  # per job; `dprox submit --dry-run` says what a worker needs
    walltime: "02:00:00"          # per job, in quotes; a job that reaches it is replaced
    start-timeout: 4h             # give up after this long with no worker connected

    # The job that `dprox submit` runs the driver in. It must outlast the whole run.
    driver:
      memory: 4GB
      walltime: "24:00:00"

    # The workers' network interface (`ip -brief address` on a node lists them), and the
    # scheduler's if it differs, as it often does on a login node.
    # interface: ib0
    # scheduler-options:
    #   interface: eth0

    # job-extra-directives: ["--qos=normal", "--constraint=avx2"]
    # job-script-prologue: ["module load python/3.12"]
    # local-directory: $TMPDIR
