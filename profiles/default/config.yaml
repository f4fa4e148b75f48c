# Results are named by a hash of what determines them, so Snakemake's other triggers would only repeat work.
rerun-triggers: mtime
rerun-incomplete: true
# hcwatch holds its own lock, which a killed run does not leave behind.
nolock: true
scheduler: greedy
# A job's reason lists the hashed names of its files.
quiet: reason
