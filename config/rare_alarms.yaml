# The delay for a late change against the ARL, from 1e2 to 1e8. config/README.md explains the keys.
seed: 1
results_dir: results/rare_alarms

experiments:
  rare:
    kind: rare_alarms
    n_streams: 100
    n_affected: [1, 5, 30]
    shift: 1.0
    procedures: [hc, logp_sum, chen_chan, xs, multiscale, oracle]
    split_to: 1e8
    validation_repeats: 4
    validation_trials: 100
    trials: 2000
