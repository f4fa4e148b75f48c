# Every experiment at the sizes of Gong, Kipnis and Xie. config/README.md explains the keys.
seed: 1
results_dir: results/paper

experiments:
  small_sparsity: &small
    kind: comparison
    n_streams: 100
    n_affected: [1, 3, 5, 10, 30, 50, 100]
    shift: 1.0
    change_time: 1  # as in the paper's tables
    statistic: [cusum, wlcusum]
    table_windows: 3
    procedures: [hc, hc_2008, berk_jones, logp_min, logp_sum, ssbh, chen_chan, xs, chan, cws, adaptive, oracle]
    target_arl: 5000
    null_trials: 2000
    null_horizon: 5000
    validation_trials: 500
    trials: 500
  small_shift:
    <<: *small
    n_affected: 5
    shift: [0.4, 0.6, 0.8, 1.0, 1.2, 1.4, 1.6, 1.8]
  large_sparsity: &large
    kind: comparison
    n_streams: 10_000
    n_affected: [1, 5, 10, 100, 1000, 10_000]
    shift: 1.0
    change_time: 1
    statistic: [cusum, wlcusum]
    table_windows: 3
    procedures:
      - hc
      - hc_2008
      - berk_jones
      - logp_min
      - logp_sum
      - ssbh
      - chen_chan
      - xs
      - chan
      - {name: cws, null_trials: 150, validation_trials: 50, validation_horizon: 2500}
      - adaptive
      - {name: oracle, calibration: splitting}
    target_arl: 5000
    null_trials: 1000
    null_horizon: 2500
    validation_trials: 100
    trials: 500
  large_shift:
    <<: *large
    n_affected: 10
    shift: [0.4, 0.6, 0.8, 1.0, 1.2, 1.4, 1.6, 1.8]
  # WLCUSUM again, with P-values that stay valid after step 600.
  small_settled:
    <<: *small
    statistic: wlcusum
    table_windows: 25
    procedures: [hc, logp_min, logp_sum, ssbh, chen_chan]
  large_settled:
    <<: *large
    statistic: wlcusum
    table_windows: 25
    procedures: [hc, logp_min, logp_sum, ssbh, chen_chan]
    validation_trials: 400
  small_at_published_thresholds:
    kind: published_thresholds
    n_streams: 100
    n_affected: [1, 3, 5, 10, 30, 50, 100]
    shift: 1.0
    statistic: [cusum, wlcusum]
    table_windows: 3
    null_trials: 2000
    null_horizon: 5000
  large_at_published_thresholds:
    kind: published_thresholds
    n_streams: 10_000
    n_affected: [1, 5, 10, 100, 1000, 10_000]
    shift: 1.0
    statistic: [cusum, wlcusum]
    table_windows: 3
    null_trials: 1000
    null_horizon: 2500

  trajectory_weak:
    kind: trajectory
    n_streams: 500
    n_affected: 4
    shift: 0.35
    change_time: 2000
    trials: 1000
  trajectory_strong:
    kind: trajectory
    n_streams: 500
    n_affected: 22
    shift: 0.79
    change_time: 2000
    trials: 1000
  theory:
    kind: theory
  survival:
    kind: survival
    n_streams: 20_000
    shift: 1.0
    null_trials: 500
    null_horizon: 10_000
  grid:
    kind: delay_grid
    n_streams: 5000
    r: [0.02, 0.05, 0.1, 0.2, 0.4]
    beta: [0.55, 0.65, 0.75, 0.85, 0.95]
    null_trials: 1000
    null_horizon: 2500
    validation_trials: 100
  convergence:
    kind: convergence
    n_streams: [100, 300, 1000, 4000, 16_000]
    r: [0.05, 0.1, 0.2]
    beta: 0.7
    null_trials: 1000
    null_horizon: 2500
    validation_trials: 100
  detection:
    kind: detection_probability
    n_streams: 20_000
    r: [0.02, 0.05, 0.1]
    beta: 0.7
    horizon: 20
    trials: 4000
  tradeoff:
    kind: tradeoff
    n_streams: 10_000
    r: 0.002
    beta: 0.7
    null_trials: 100
    null_horizon: 10_000
    trials: 100

  heteroscedastic:
    kind: heteroscedastic
    n_streams: 1000
    r: 0.1
    beta: 0.7
    statistic: [cusum, glr]
    null_trials: 1000
    null_horizon: 2500
    validation_trials: 100
  localisation:
    kind: localisation
    n_streams: 1000
    n_affected: [1, 3, 10, 30, 100]
    shift: 1.0
    procedures: [hc, hc_2008, adaptive]
    null_trials: 1000
    null_horizon: 2500
    validation_trials: 100
  steady_state:
    <<: *small
    kind: steady_state
    change_time: [1, 301]
  large_steady_state:
    <<: *large
    kind: steady_state
    statistic: wlcusum
    change_time: [1, 301]
    procedures: [hc, chen_chan]
    validation_trials: 400
  glr:
    <<: *small
    statistic: glr
    procedures: [hc, hc_2008, berk_jones, logp_min, logp_sum, ssbh, chen_chan, xs, chan, cws, adaptive]
  robustness:
    <<: *small
    kind: robustness
    n_affected: 5
    statistic: cusum
    procedures: [hc, logp_min, logp_sum, chen_chan]
  estimation:
    kind: estimation
    n_streams: 100
    n_affected: 5
    shift: 1.0
    procedures: hc
    training_sets: 60
    runs_per_set: 10
  transient:
    <<: *small
    kind: transient
    change_time: 101
    n_affected: 5
    statistic: cusum
    horizon: 50
    procedures: [hc, logp_min, logp_sum, chen_chan]
  rare_alarms:
    kind: rare_alarms
    n_streams: 100
    n_affected: [1, 5, 30]
    shift: 1.0
    procedures: [hc, chen_chan, oracle]
    split_to: 1e8
    splitting_repeats: 8
    validation_trials: 0
    trials: 1000
  pvalues:
    kind: pvalue_diagnostics
    n_streams: 10_000
    shift: 1.0
    trials: 200
  wlcusum_pvalues:
    kind: pvalue_diagnostics
    statistic: wlcusum
    table_windows: 3
    n_streams: 10_000
    times: [2, 10, 100, 200, 201, 600]
    trials: 200
  recordings:
    kind: recordings
    recordings: [{example: 1}, {example: 2}]
    procedures: [monitor, hotelling, mewma, pca_residual]
    target_arl: [200, 1000]
    steps: 4
    null_trials: 200
    null_horizon: 1000
