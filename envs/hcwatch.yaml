# The libraries that jobs run on under --software-deployment-method conda. hcwatch itself is the copy that planned them.
name: hcwatch
channels:
  - conda-forge
dependencies:
  - python =3.11
  - pip
  - pip:
      - backports.zstd>=1; python_version < '3.14'
      - cloudpickle>=3.1
      - fastexcel>=0.14
      - filelock>=4.7
      - holidays>=0.70
      - jinja2>=3.1
      - matplotlib>=3.9
      - numba>=0.68,<0.69
      - numpy>=2.4.5
      - pandas>=2.2
      - platformdirs>=4
      - polars>=2
      - pyarrow>=17
      - pydantic>=2.11
      - python-dateutil>=2.9
      - pyyaml>=6.0.3
      - rich>=13
      - scipy>=1.15
      - seaborn>=0.13
      - snakemake[reports]>=9.27,<9.28
      - snakemake-executor-plugin-slurm>=2.8,<2.9
      - tzdata>=2024.1
