# Every experiment at a size that finishes in minutes. config/README.md explains the keys.
seed: 1
results_dir: results

experiments:
  steady_state:
    kind: steady_state
    n_streams: 100
    n_affected: [1, 3, 10, 30, 100]
    shift: [0.5, 1, 2]
    change_time: [1, 301]
    procedures:
      - multiscale
      - xs
      - chan
      - mei
      - adaptive
      - hc
      - {name: oracle, calibration: splitting, splitting_repeats: 8, validation_by: direct, validation_trials: 50}
    null_trials: 600
    validation_trials: 150
    trials: 300
  sparsity: &table
    kind: comparison
    n_streams: 100
    n_affected: [1, 3, 5, 10, 30, 50, 100]
    shift: 1.0
    procedures: [hc, hc_2008, berk_jones, logp_min, logp_sum, ssbh, chen_chan, xs, chan, cws, mei, adaptive, multiscale,
                 {name: oracle, calibration: splitting, splitting_repeats: 8, validation_by: direct}]
    target_arl: 5000
    null_trials: 600
    null_horizon: 5000
    validation_trials: 150
    trials: 500
  shift:
    <<: *table
    n_affected: 5
    shift: [0.4, 0.6, 0.8, 1.0, 1.2, 1.4, 1.6, 1.8]
  # The statistic of the paper's tables. Its speed is the cold start's: see the next experiment.
  wlcusum: &wlcusum
    <<: *table
    change_time: 1
    statistic: wlcusum
    window: 200
    table_windows: 3
    procedures: [hc, logp_min, logp_sum, ssbh, chen_chan]
    null_trials: 2000
    validation_trials: 1000
  wlcusum_steady_state:
    <<: *wlcusum
    kind: steady_state
    n_affected: [1, 3, 10, 30, 100]
    change_time: [1, 301]
    procedures: [hc, chen_chan, {name: xs, null_trials: 600, validation_trials: 150}]
  published_thresholds:
    kind: published_thresholds
    n_streams: 100
    n_affected: [1, 5, 30]
    shift: 1.0
    null_trials: 600

  trajectory:
    kind: trajectory
    n_streams: 500
    n_affected: 22
    shift: 0.79
    change_time: 2000
    horizon: 300
    trials: 300
  theory:
    kind: theory
  survival:
    kind: survival
    n_streams: 1000
    shift: 1.0
    null_trials: 300
  grid: &quick
    kind: delay_grid
    n_streams: 500
    r: [0.05, 0.1, 0.2]
    beta: [0.55, 0.7, 0.85]
    target_arl: 1000
    null_trials: 300
    null_horizon: 1000
    validation_trials: 100
    trials: 200
  convergence:
    <<: *quick
    kind: convergence
    n_streams: [100, 500, 2000]
    beta: 0.7
  detection:
    kind: detection_probability
    n_streams: 1000
    r: [0.02, 0.05, 0.1]
    beta: 0.7
    trials: 500
  tradeoff:
    kind: tradeoff
    n_streams: 1000
    r: 0.005
    beta: 0.7
    null_trials: 100
    trials: 100

  heteroscedastic:
    <<: *quick
    kind: heteroscedastic
    r: 0.1
    beta: 0.7
    statistic: [cusum, glr]
  localisation:
    <<: *table
    kind: localisation
    n_affected: [1, 3, 10, 30]
    procedures: [hc, hc_2008, adaptive, multiscale]
  glr:
    <<: *table
    statistic: glr
    n_affected: [1, 5, 30, 100]
    procedures: [hc, berk_jones, logp_min, chen_chan, chan, adaptive]
  robustness:
    <<: *quick
    kind: robustness
    n_streams: 100
    r: null
    beta: null
    n_affected: 5
    shift: 1.0
    procedures: [hc, logp_sum, mei, multiscale]
  # The baseline is learnt from training rows. One threshold, set on normal streams, then serves other noise.
  filters: &filters
    <<: *quick
    kind: robustness
    n_streams: 50
    r: null
    beta: null
    n_affected: 3
    shift: 1.0
    training: 500
    noise: [normal, combined]
    filter: [none, learnt]
    direction: up  # as without a filter
    procedures: multiscale
    trials: 100
  estimation:
    <<: *filters
    kind: estimation
    n_streams: 20
    training: [50, 200, 1000]
    noise: null
    filter: [standardise, self_starting]
    target_arl: 500
    training_sets: 40
    runs_per_set: 10
  families: &counts
    <<: *quick
    kind: comparison
    family:
      - {name: poisson, rate: 0.1}
      - {mix: [normal, {name: poisson, rate: 2}, {name: bernoulli, p: 0.05}, exponential, variance], label: mix}
    n_streams: 100
    r: null
    beta: null
    n_affected: [1, 3, 10, 30]
    shift: 1.0
    change_time: 101
    procedures: [hc, {name: hc, label: hc_as_normal, assumed_family: normal}, adaptive, mei, multiscale, oracle]
  transient:
    <<: *counts
    kind: transient
    family: {name: poisson, rate: 0.1}
    n_affected: 3
    horizon: 50
    procedures: [hc, adaptive, mei, multiscale]
  rare_alarms:
    kind: rare_alarms
    n_streams: 100
    n_affected: [1, 30]
    shift: 1.0
    procedures: [hc, oracle]
    split_to: 1e8
    splitting_repeats: 8
    null_trials: 600
    validation_trials: 0
  pvalues:
    kind: pvalue_diagnostics
    n_streams: 2000
    shift: 1.0
    trials: 100
  wlcusum_pvalues:
    kind: pvalue_diagnostics
    statistic: wlcusum
    table_windows: 3
    n_streams: 2000
    times: [2, 10, 100, 200, 201, 600]
    trials: 100
  recordings:
    kind: recordings
    recordings: [{example: 1}, {example: 2}]
    procedures: [monitor, hotelling, mewma, pca_residual]
    target_arl: [200, 1000]
    steps: 4
    null_trials: 200
    null_horizon: 1000
