executor: slurm
jobs: 100
local-cores: 2
# Here and not on the rules, where a job would also retry inside its allocation. Each retry asks for double.
retries: 2
latency-wait: 60
rerun-triggers: mtime
rerun-incomplete: true
nolock: true
scheduler: greedy
# A job's reason lists the hashed names of its files.
quiet: reason
# default-resources:
#   slurm_account: my_account
#   slurm_partition: my_partition
