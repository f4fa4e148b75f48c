"""Stands in for SLURM's commands: mock.py FOLDER COMMAND ARGUMENTS.

A job is a file with its name and state. It stays queued unless FOLDER/node exists, a script that runs its argument.
"""

import fcntl
import os
import subprocess
import sys
from pathlib import Path

folder, command, words = Path(sys.argv[1]), sys.argv[2], sys.argv[3:]
jobs = folder / "jobs"


def option(name):
    if name in words:
        return words[words.index(name) + 1]
    return next((word.partition("=")[2] for word in words if word.startswith(f"{name}=")), None)


def set_state(job, name, state):
    (folder / f"{job}.new").write_text(f"{name} {state}")
    (folder / f"{job}.new").replace(jobs / job)


def sbatch():
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        job = str(100 + len(list(jobs.iterdir())))
        set_state(job, option("--job-name"), "PENDING")
    if (folder / "node").exists():
        with Path(option("--output").replace("%j", job)).open("w") as log:
            environment = os.environ | {"SLURM_JOB_ID": job}
            ended = subprocess.run(["sh", folder / "node", option("--wrap")], stdout=log, stderr=log, env=environment)
        set_state(job, option("--job-name"), "FAILED" if ended.returncode else "COMPLETED")
    print(job)


def squeue():
    for path in jobs.iterdir():
        name, state = path.read_text().split()
        if name == option("--name") and (option("--states") == "all" or state == "PENDING"):
            print(f"{path.name}|{state}")


def scancel():
    for job in words:
        set_state(job, (jobs / job).read_text().split()[0], "CANCELLED")


def srun():
    program = next(place for place, word in enumerate(words) if not word.startswith("-"))
    os.execvp(words[program], words[program:])


def sinfo():
    print("main*")


def scontrol():
    print("MaxArraySize = 1001\nMinJobAge = 3600 sec")


def sacct():
    sys.exit("Slurm accounting storage is disabled")


globals()[command]()
