"""Between Snakemake and the library: what the rules ask for, and the commands that they run."""
