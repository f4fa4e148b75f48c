# The monitor and three rivals on public recordings. docs/recordings.md says where they are from, and how to lay them
# out under data/.
seed: 1
results_dir: results/recordings
experiments:
  held_out: &recordings
    kind: recordings
    procedures: [monitor, hotelling, mewma, pca_residual]
    target_arl: [1000, 5000, 25000]
    steps: 12
    recordings:
      - {set: servers, train: data/servers/machine-2-1.train.parquet, watch: data/servers/machine-2-1.watch.parquet, incidents: data/servers/incidents.csv}
      - {set: servers, train: data/servers/machine-3-3.train.parquet, watch: data/servers/machine-3-3.watch.parquet, incidents: data/servers/incidents.csv}
      - {set: servers, train: data/servers/omi-2.train.parquet, watch: data/servers/omi-2.watch.parquet, incidents: data/servers/incidents.csv}
      - {set: servers, train: data/servers/omi-4.train.parquet, watch: data/servers/omi-4.watch.parquet, incidents: data/servers/incidents.csv}
      - {set: services 2, train: data/services/service-2-4.train.parquet, watch: data/services/service-2-4.watch.parquet, incidents: data/services/incidents.csv}
      - {set: services 2, train: data/services/service-2-12.train.parquet, watch: data/services/service-2-12.watch.parquet, incidents: data/services/incidents.csv}
      - {set: services 2, train: data/services/service-2-20.train.parquet, watch: data/services/service-2-20.watch.parquet, incidents: data/services/incidents.csv}
      - {set: services 2, train: data/services/service-2-28.train.parquet, watch: data/services/service-2-28.watch.parquet, incidents: data/services/incidents.csv}
      - {set: services 3, train: data/services/service-3-4.train.parquet, watch: data/services/service-3-4.watch.parquet, incidents: data/services/incidents.csv}
      - {set: services 3, train: data/services/service-3-12.train.parquet, watch: data/services/service-3-12.watch.parquet, incidents: data/services/incidents.csv}
      - {set: services 3, train: data/services/service-3-20.train.parquet, watch: data/services/service-3-20.watch.parquet, incidents: data/services/incidents.csv}
      - {set: services 3, train: data/services/service-3-28.train.parquet, watch: data/services/service-3-28.watch.parquet, incidents: data/services/incidents.csv}
      - {set: water network, train: data/water/network.train.parquet, watch: data/water/network.watch.parquet, incidents: data/water/incidents.csv, scored_rows: [2088, 4176]}
      - {set: water quality, train: data/water/quality.train.parquet, watch: data/water/quality.watch.parquet, incidents: data/water/incidents.csv, scored_rows: [51700, 103399]}
  # The monitor's constants were chosen on these.
  development:
    <<: *recordings
    recordings:
      - {set: servers, train: data/servers/machine-1-6.train.parquet, watch: data/servers/machine-1-6.watch.parquet, incidents: data/servers/incidents.csv}
      - {set: servers, train: data/servers/machine-2-7.train.parquet, watch: data/servers/machine-2-7.watch.parquet, incidents: data/servers/incidents.csv}
      - {set: servers, train: data/servers/omi-1.train.parquet, watch: data/servers/omi-1.watch.parquet, incidents: data/servers/incidents.csv}
      - {set: servers, train: data/servers/omi-3.train.parquet, watch: data/servers/omi-3.watch.parquet, incidents: data/servers/incidents.csv}
      - {set: services 2, train: data/services/service-2-0.train.parquet, watch: data/services/service-2-0.watch.parquet, incidents: data/services/incidents.csv}
      - {set: services 2, train: data/services/service-2-8.train.parquet, watch: data/services/service-2-8.watch.parquet, incidents: data/services/incidents.csv}
      - {set: services 2, train: data/services/service-2-16.train.parquet, watch: data/services/service-2-16.watch.parquet, incidents: data/services/incidents.csv}
      - {set: services 2, train: data/services/service-2-24.train.parquet, watch: data/services/service-2-24.watch.parquet, incidents: data/services/incidents.csv}
      - {set: services 3, train: data/services/service-3-0.train.parquet, watch: data/services/service-3-0.watch.parquet, incidents: data/services/incidents.csv}
      - {set: services 3, train: data/services/service-3-8.train.parquet, watch: data/services/service-3-8.watch.parquet, incidents: data/services/incidents.csv}
      - {set: services 3, train: data/services/service-3-16.train.parquet, watch: data/services/service-3-16.watch.parquet, incidents: data/services/incidents.csv}
      - {set: services 3, train: data/services/service-3-24.train.parquet, watch: data/services/service-3-24.watch.parquet, incidents: data/services/incidents.csv}
      - {set: water network, train: data/water/network.train.parquet, watch: data/water/network.watch.parquet, incidents: data/water/incidents.csv, scored_rows: [0, 2087]}
      - {set: water quality, train: data/water/quality.train.parquet, watch: data/water/quality.watch.parquet, incidents: data/water/incidents.csv, scored_rows: [0, 51699]}
