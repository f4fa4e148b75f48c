# The results beside this file were made from it by commit 2ead808, in format 1.
experiments:
  all: &small
    kind: comparison
    n_streams: 20
    n_affected: [1, 4]
    shift: 3
    procedures:
      [hc, hc_2008, berk_jones, logp_min, logp_sum, ssbh, chen_chan, xs, chan, cws, adaptive, oracle, mine.py]
    target_arl: 30
    null_trials: 20
    null_horizon: 60
    validation_trials: 5
    trials: 6
    horizon: 20
  given:
    <<: *small
    procedures: [{name: logp_min, threshold: 7}, {name: logp_sum, threshold: [15, 25, 35]}]
  trajectory: {<<: *small, kind: trajectory, procedures: hc, n_affected: 4, change_time: 10, histogram_delay: 5}
  theory: {kind: theory, sigma: 1, beta: 0.7}
  survival: {<<: *small, kind: survival, procedures: hc, n_affected: 4}
  grid: &by_beta {<<: *small, kind: delay_grid, procedures: hc, n_affected: null, beta: [0.6, 0.9]}
  convergence: {<<: *by_beta, kind: convergence, n_streams: [20, 40]}
  detection: {<<: *by_beta, kind: detection_probability, horizon: 5}
  tradeoff: {<<: *by_beta, kind: tradeoff}
  sigma: {<<: *by_beta, kind: heteroscedastic, statistic: glr, window: 2, table_paths: 1e4}
  localisation: {<<: *small, kind: localisation, procedures: hc}
  steady: {<<: *small, kind: steady_state, procedures: hc, change_time: [1, 10]}
  pvalues: {<<: *small, kind: pvalue_diagnostics, procedures: null, n_affected: 4, statistic: glr, window: 2, table_paths: 1e4, times: 2}
  published: {kind: published_thresholds, n_streams: 100, n_affected: 5, shift: 1, procedures: xs, null_trials: 3, trials: 6}
