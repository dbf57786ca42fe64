# A profile for Grid Engine. slurm.yaml explains the keys that all systems share.
jobqueue:
  my-sge:
    system: sge
    # queue: all.q
    # project: my-project
    jobs: 8
    cores: 8
    memory: 12GB
    walltime: "02:00:00"

    # Grid Engine has no standard names for cores and memory, so the two keys above request
    # nothing. Ask again in your site's terms (`qconf -spl`, `qconf -sc`). Memory is per slot.
    resource-spec: mem_free=1500M
    job-extra-directives: ["-pe smp 8", "-V"]

    driver:
      walltime: "24:00:00"
      resource-spec: mem_free=4G
      job-extra-directives: ["-V"]
