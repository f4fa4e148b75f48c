# Streams whose baseline must be learnt from training rows. docs/robustness.md gives the results.
seed: 1
results_dir: results/filters

experiments:
  # One threshold, set on normal streams, under every built-in noise. `known` is told the baseline of normal streams.
  learnt:
    kind: comparison
    n_streams: 100
    n_affected: [1, 3, 10, 30, 100]
    shift: 1.0
    change_time: 101
    training: 1000
    noise: [normal, student_t, ar1, equicorrelated, combined, factors]
    calibrate_on: normal
    direction: up  # after a filter the default is both, and `known` would then be no yardstick
    procedures:
      - {name: multiscale, label: learnt, filter: learnt}
      - {name: multiscale, label: known}
    null_trials: 2000
    validation_trials: 400
    trials: 300

  # The price of few training rows.
  training:
    kind: estimation
    n_streams: 100
    n_affected: 3
    shift: 1.0
    training: [50, 200, 1000]
    direction: up
    filter: [standardise, self_starting, ranks, learnt]
    null_trials: 1000
    validation_trials: 1000
    training_sets: 100
    runs_per_set: 12
    trials: 1000

  # A threshold that 90 % of training sets do well with.
  guarantee:
    kind: estimation
    n_streams: 100
    n_affected: 3
    shift: 1.0
    training: 1000
    filter: standardise
    direction: up
    guarantee: 0.9
    seed: [1, 2, 3, 4, 5]
    validation_trials: 400
    trials: 1000
