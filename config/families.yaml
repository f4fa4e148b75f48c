# Counts, waiting times, variances and a mix of them. docs/families.md has the results, and config/README.md the keys.
seed: 1
results_dir: results/families

experiments:
  # Which procedure wins on sparse counts? Nine values in ten are 0.
  sparse_counts: &sparse
    kind: comparison
    family: {name: poisson, rate: 0.1}
    n_streams: 100
    n_affected: [1, 3, 10, 30]
    ratio: 5
    change_time: 101
    procedures:
      - hc
      - {name: hc, statistic: glr}
      - berk_jones
      - logp_min
      - logp_sum
      - chen_chan
      - adaptive
      - mei
      - xs
      - chan
      - cws
      - multiscale
      - oracle
    null_trials: 1000
    validation_trials: 400
    trials: 2000

  # And on a mix? A shift is the same divergence in every stream.
  mix:
    <<: *sparse
    family: &mix
      label: mix
      mix:
        - normal
        - {name: poisson, rate: {from: 0.1, to: 10}}
        - {name: negative_binomial, rate: 5, size: 1}
        - {name: bernoulli, p: 0.05}
        - exponential
        - variance
    n_streams: 120
    ratio: null
    shift: 1.0

  # What does it cost to treat counts as normal? In false alarms, at the threshold of normal streams.
  normal_threshold: &counts
    <<: *sparse
    kind: robustness
    family:
      - {name: poisson, rate: [0.1, 1, 10, 100, {from: 0.1, to: 100}]}
      - {name: negative_binomial, rate: 10, size: 1}
    n_affected: [1, 10]
    ratio: null
    shift: 1.0
    procedures: [hc, adaptive, mei, multiscale]

  # And in delay, once the threshold is set on the counts.
  normal_statistic:
    <<: *counts
    kind: comparison
    assumed_family: [own, normal]

  bursts:
    <<: *sparse
    kind: transient
    n_affected: [1, 10]
    duration: [2, 5, 10, 20, 50]
    horizon: 50
    procedures: [hc, chen_chan, adaptive, mei, multiscale, oracle]

  pvalues:
    kind: pvalue_diagnostics
    family:
      - {name: poisson, rate: 2}
      - {name: poisson, rate: {from: 0.1, to: 100}}
      - *mix
    n_streams: 10000
    shift: 1.0
    times: [1, 10, 300]
    trials: 100
