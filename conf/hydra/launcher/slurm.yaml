# A starting point for a cluster:  tsghmc run -m … hydra/launcher=slurm hydra.launcher.partition=NAME
# It is Hydra's submitit_slurm with values that suit these jobs, and needs the slurm extra. docs/clusters.md has more.
defaults:
  - submitit_slurm

partition: null         # null: the cluster's default
account: null
cpus_per_task: 2        # a job runs a thread on each
mem_gb: 4
timeout_min: 60         # of one attempt. A job that runs out of time goes on from its checkpoint…
max_num_timeout: 20     # …this many times
signal_delay_s: 120     # how long before the limit the job is told to save its state
array_parallelism: 64   # jobs at once
setup: null             # shell lines that precede each job, such as [module load python]
