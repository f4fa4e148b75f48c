# For conda users: create and activate this, then `pip install --no-deps .` in the checkout.
# Jobs run on the interpreter that started Snakemake, so --software-deployment-method is not needed.
name: hcwatch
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
      - python-dateutil>=2.9
      - pyyaml>=6
      - scipy>=1.14
      - seaborn>=0.13
      - snakemake[reports]>=9.27,<10
      - snakemake-executor-plugin-slurm>=2.8
