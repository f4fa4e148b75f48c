# After the alarm: the interval for the change time, and the confirmed streams. config/README.md explains the keys.
seed: 1
results_dir: results/localisation

experiments:
  normal: &normal
    kind: localisation
    n_streams: 100
    n_affected: [1, 3, 10, 30]
    shift: [0.5, 1, 2]
    change_time: 301
    procedures: [multiscale, hc, adaptive, chen_chan]
    null_trials: 600
    validation_trials: 0
    trials: 1000
  faint:
    <<: *normal
    n_affected: [1, 10]
    shift: 0.25
    horizon: 3000
    procedures: [multiscale, hc]
    trials: 500
  many: &two
    <<: *normal
    n_streams: 2000
    n_affected: [2, 40, 600]
    shift: 1
    procedures: [multiscale, hc]
    null_trials: 300
    trials: 500

  # Departures from the model.
  counts: &other
    <<: *two
    n_streams: 100
    n_affected: [1, 10]
    family: [{name: poisson, rate: [0.1, 5]}, variance]
  uneven:
    <<: *other
    family: null
    shift_spread: 0.8
  ramp:
    <<: *other
    family: null
    ramp: 30
  learnt:
    <<: *other
    family: null
    noise: combined
    training: 1000
    filter: learnt
