"""Stands in for SLURM's commands: mock.py FOLDER COMMAND ARGUMENTS. real.py checks its answers against SLURM's own.

A job is the file FOLDER/jobs/CLUSTER-NUMBER. It stays as it is until a test changes it, or `scancel` does. Its `state`
is the controller's and `accounted` is accounting's; either is None if they know nothing of it.
"""

import fcntl
import json
import os
import shlex
import sys
from argparse import ArgumentParser
from pathlib import Path

COMMANDS = ("sbatch", "squeue", "scancel", "srun", "scontrol", "sacct", "sinfo")
CLUSTERS = ("home", "other")
LIVE = ("PENDING", "RUNNING", "SUSPENDED", "COMPLETING")


class Mock:
    def __init__(self, folder):
        self.folder = folder

    def install(self):
        """It returns a PATH that has the commands."""
        (self.folder / "jobs").mkdir(parents=True)
        for command in COMMANDS:
            program = shlex.join([sys.executable, "-IS", __file__, str(self.folder), command])
            (self.folder / command).write_text(f'#!/bin/sh\nexec {program} "$@"\n')
            (self.folder / command).chmod(0o755)
        return f"{self.folder}{os.pathsep}{os.environ['PATH']}"

    def jobs(self, **wanted):
        jobs = [json.loads(path.read_text()) for path in (self.folder / "jobs").iterdir()]
        return sorted((job for job in jobs if wanted.items() <= job.items()), key=lambda job: int(job["number"]))

    def add(self, name, cluster="home", **fields):
        with (self.folder / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            number = str(100 + len(list((self.folder / "jobs").glob(f"{cluster}-*"))))
            job = {"name": name, "cluster": cluster, "number": number, "reason": "None"}
            return self.change(job, **{"state": "PENDING", "accounted": "PENDING"} | fields)

    def change(self, job, **fields):
        job, new = job | fields, self.folder / f"{os.getpid()}.new"
        new.write_text(json.dumps(job))
        new.replace(self.folder / "jobs" / f"{job['cluster']}-{job['number']}")
        return job

    def _parse(self, words, flags="", values=""):
        """The options, and the jobs that they select. An option that the mock does not know is refused."""
        parser = ArgumentParser(allow_abbrev=False)
        parser.add_argument("numbers", nargs="*")
        for flag in flags.split():
            parser.add_argument(flag, action="store_true")
        for option in ["--name", "--clusters", "--jobs", *values.split()]:
            parser.add_argument(option)
        options = parser.parse_args(words)
        clusters = CLUSTERS if options.clusters == "all" else (options.clusters or "home").split(",")
        numbers = options.jobs.split(",") if options.jobs else options.numbers
        jobs = [job for job in self.jobs() if job["cluster"] in clusters and options.name in (None, job["name"])]
        return options, [job for job in jobs if not numbers or job["number"] in numbers]

    def sbatch(self, words):
        values = "--job-name --output --export --comment -p -t --mem --ntasks --cpus-per-task -D --wrap"
        options, _ = self._parse(words, "--parsable --hold", values)
        cluster = options.clusters or os.environ.get("SBATCH_CLUSTERS")
        job = self.add(options.job_name, cluster or "home", wrap=options.wrap, log=options.output, memory=options.mem)
        print(job["number"] + (f";{cluster}" if cluster else ""))

    def squeue(self, words):
        options, jobs = self._parse(words, "--me --all --noheader", "--states --format")
        if (self.folder / "controller is down").exists():
            sys.exit("slurm_load_jobs error: Unable to contact slurm controller (connect failure)")
        for job in [] if os.environ.get("SQUEUE_PARTITION") else jobs:
            if job["state"] in LIVE or (job["state"] and options.states == "all"):
                print(
                    options.format.replace("%i", job["number"]).replace("%T", job["state"]).replace("%r", job["reason"])
                )

    def sacct(self, words):
        options, jobs = self._parse(words, "-X --parsable2 --noheader", "--format --starttime --endtime")
        if (self.folder / "no accounting").exists():
            sys.exit("Slurm accounting storage is disabled")
        for job in jobs:
            if state := job["accounted"]:
                fields = {"JobIdRaw": job["number"], "State": f"{state} by 0" if state == "CANCELLED" else state}
                print("|".join(fields[name] for name in options.format.split(",")))

    def scancel(self, words):
        for job in self._parse(words)[1]:
            if job["state"] in (*LIVE, "SPECIAL_EXIT"):
                self.change(job, state="CANCELLED", accounted="CANCELLED")

    def srun(self, words):
        program = next(place for place, word in enumerate(words) if not word.startswith("-"))
        os.execvp(words[program], words[program:])

    def sinfo(self, words):
        print("main*")

    def scontrol(self, words):
        print("MaxArraySize = 0\nMinJobAge = 300 sec")


if __name__ == "__main__":
    getattr(Mock(Path(sys.argv[1])), sys.argv[2])(sys.argv[3:])
