"""filter -> per-stream statistic -> P-value -> procedure. `chain.Chain` joins these stages."""
