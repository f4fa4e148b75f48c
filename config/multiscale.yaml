# multiscale beside the oracle and its rivals, for a change after a quiet run. config/README.md explains the keys.
seed: 1
results_dir: results/multiscale

experiments:
  small: &small
    kind: steady_state
    n_streams: 100
    n_affected: [1, 3, 10, 30, 100]
    shift: [0.5, 1, 2]
    change_time: [1, 301]
    procedures: [multiscale, xs, chan, mei, adaptive, hc, oracle]
    null_trials: 2000
    null_horizon: 5000
    validation_trials: 500
    trials: 2000
  large: &large
    <<: *small
    n_streams: 10_000
    n_affected: [1, 10, 100, 1000, 10_000]
    procedures: [{name: multiscale, null_trials: 1000, validation_trials: 400}, xs, chan, mei, adaptive, hc, oracle]
    null_trials: 500
    null_horizon: 2500
    validation_trials: 100
    validation_horizon: 5000
    trials: 400

  # Rises and falls. The oracle still knows the sign.
  small_both:
    <<: *small
    direction: both
    procedures: [multiscale, cws, oracle]
  large_both:
    <<: *large
    direction: both
    change_time: 301
    procedures: [multiscale, {name: cws, null_trials: 150, validation_trials: 50, validation_horizon: 2500}, oracle]

  naming:
    <<: *small
    kind: localisation
    n_affected: [1, 3, 10, 30]
    shift: 1
    change_time: 301
    procedures: [multiscale, adaptive, hc]
    trials: 500
