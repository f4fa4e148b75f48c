# Procedures under heavy tails, autocorrelation and correlated streams. config/README.md explains the keys.
seed: 1
results_dir: results/robustness

experiments:
  noise: &noise
    kind: robustness
    n_streams: 100
    n_affected: [1, 30]
    shift: 1.0
    change_time: 101
    noise:
      - normal
      - {model: student_t, df: 5}
      - {model: ar1, phi: 0.5}
      - {model: equicorrelated, rho: 0.3}
    procedures: [hc, berk_jones, logp_min, logp_sum, chen_chan, adaptive, mei, xs, chan, multiscale, oracle]
    null_trials: 1000
    validation_trials: 400
    trials: 1000

  # P-values from each noise model's own law, in place of the normal model's.
  own_pvalues:
    <<: *noise
    pvalues: monte_carlo
    procedures: [hc, berk_jones, logp_min, logp_sum, chen_chan, adaptive]
