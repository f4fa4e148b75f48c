# For `--software-deployment-method conda`. Jobs import hcwatch itself from where Snakemake found it.
channels:
  - conda-forge
dependencies:
  - python =3.11
  - pip
  - pip:
      - filelock>=3.16
      - jinja2>=3.1
      - matplotlib>=3.9
      - numba>=0.68
      - numpy>=2.0
      - platformdirs>=4
      - polars>=2
      - pyarrow>=17
      - pydantic>=2.9
      - pyyaml>=6
      - scipy>=1.14
      - seaborn>=0.13
