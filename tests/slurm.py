"""A stand-in for Slurm's commands, with which Snakemake's real Slurm plugin can be tested.

    cluster = Cluster(tmp_path / "cluster", before={"clean": "mv late.uvh5 raw/"})
    output = cluster.run(directory, "--configfile", "own.yaml")
    assert [job.rule for job in cluster.jobs] == ["extract", "clean", "estimate"]

Run as a script, this file is ``sbatch``. It runs a job to its end before it answers.
"""

import argparse
import json
import os
import re
import shlex
import subprocess
import sys
import threading
import time
from collections import defaultdict
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import psutil

OPTIONS = [
    *("--profile", "profiles/slurm", "--slurm-no-account", "--slurm-status-command", "sacct"),
    *("--slurm-init-seconds-before-status-checks", "1", "--seconds-between-status-checks", "1"),
    *("--latency-wait", "5"),
]
# The plugin asks sacct for the reason of one job with -j, and otherwise for the state of all.
_COMMANDS = {
    "sbatch": 'exec {python} {sbatch} {home} "$@"',
    "srun": 'for word; do case $word in -*) shift ;; *) break ;; esac; done; exec "$@"',
    "sacct": '[ "$1" = -j ] || cat {home}/states',
    "sinfo": "printf 'PARTITION\\nall*\\n'",
    "scontrol": "printf 'MaxArraySize = 1001\\nMinJobAge = 300 sec\\n'",
    "squeue": "true",
    "scancel": "true",
}


@dataclass
class Job:
    """The memory, in MiB, that a job asked for, that it held, and that Snakemake held of that."""

    rule: str
    asked: int
    held: float = 0
    held_by_snakemake: float = 0


class Cluster:
    """Slurm's commands in the directory ``home``.

    ``refusal`` is what sbatch says in place of taking a job. ``before`` has, by rule, a shell
    command to run while a job waits, and ``ending`` a state such as TIMEOUT to end it with, unrun.
    """

    def __init__(self, home, *, refusal=None, before=None, ending=None):
        self.home = home
        (home / "bin").mkdir(parents=True)
        (home / "states").touch()
        plan = {"refusal": refusal, "before": before or {}, "ending": ending or {}}
        (home / "plan.json").write_text(json.dumps(plan))
        paths = {"python": sys.executable, "sbatch": __file__, "home": home}
        quoted = {name: shlex.quote(str(path)) for name, path in paths.items()}
        for name, text in _COMMANDS.items():
            (home / "bin" / name).write_text(f"#!/bin/sh\n{text.format(**quoted)}\n")
            (home / "bin" / name).chmod(0o755)

    def run(self, directory, *arguments, status=0, environment=os.environ, python=sys.executable):
        """All that Snakemake prints for a workflow in ``directory``, with its Slurm profile."""
        process = subprocess.run(
            [python, "-m", "snakemake", *arguments, *OPTIONS],
            cwd=directory,
            env={**environment, "PATH": f"{self.home / 'bin'}:{environment['PATH']}"},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        assert process.returncode == status, process.stdout
        return process.stdout

    @property
    def jobs(self):
        """The jobs that have ended, in that order."""
        lines = (self.home / "states").read_text().splitlines()
        records = [self.home / f"{line.partition('|')[0]}.json" for line in lines]
        return [Job(**json.loads(path.read_text())) for path in records]


def _measure(process, job):
    """Add up each process's peak of the memory that is its own, and so counts against a limit."""
    peaks, snakemakes = defaultdict(float), set()
    while process.poll() is None:
        with suppress(psutil.Error):
            for each in process.children(recursive=True):
                memory = each.memory_info()
                # A process that has only just forked still shows its parent's memory.
                if each.cmdline() != each.parent().cmdline():
                    peaks[each.pid] = max(peaks[each.pid], (memory.rss - memory.shared) / 2**20)
                    if each.cmdline()[1:3] == ["-m", "snakemake"]:
                        snakemakes.add(each.pid)
        time.sleep(0.1)
    job.held, job.held_by_snakemake = sum(peaks.values()), sum(peaks[pid] for pid in snakemakes)


@contextmanager
def watching_jobs(directory):
    """A directory's jobs on this machine's Slurm, by number, with all that their processes hold."""
    jobs, done = {}, threading.Event()

    def look():
        held, snakemakes = defaultdict(float), defaultdict(float)
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                variables, words = process.environ(), process.cmdline()
                number = variables.get("SLURM_JOB_ID")
                if number is None or not Path(process.cwd()).is_relative_to(directory):
                    continue
                job = jobs.setdefault(number, Job("", 0))
                # Snakemake hides this from the step that it starts.
                job.asked = int(variables.get("SLURM_MEM_PER_NODE", job.asked))
                if words != process.parent().cmdline():
                    status = Path(f"/proc/{process.pid}/status").read_text()
                    peak = sum(map(int, re.findall(r"VmHWM:\s*(\d+)", status))) / 1024
                    held[number] += peak
                    if words[1:3] == ["-m", "snakemake"]:
                        snakemakes[number] += peak
                        job.rule = words[words.index("--allowed-rules") + 1]
        for number, total in held.items():
            job = jobs[number]
            job.held = max(job.held, total)
            job.held_by_snakemake = max(job.held_by_snakemake, snakemakes[number])

    def watch():
        while not done.wait(0.3):
            with suppress(FileNotFoundError, ProcessLookupError):
                look()

    threading.Thread(target=watch, daemon=True).start()
    yield jobs
    done.set()


def sbatch(home, words):
    parser = argparse.ArgumentParser(allow_abbrev=False)
    for option in ("--output", "--comment", "--wrap", "-D"):
        parser.add_argument(option)
    parser.add_argument("--mem", type=int, default=0)
    given, plan = parser.parse_known_args(words)[0], json.loads((home / "plan.json").read_text())
    if plan["refusal"]:
        sys.exit(plan["refusal"])
    number = str(os.getpid())
    job = Job(re.fullmatch(r"rule_(.+?)(_wildcards_.*)?", given.comment)[1], given.mem)
    script = given.wrap or sys.stdin.read()
    subprocess.run(plan["before"].get(job.rule, ""), shell=True, cwd=given.D, check=True)
    state = plan["ending"].get(job.rule)
    with Path(given.output.replace("%j", number)).open("w") as log:
        if state is None:
            process = psutil.Popen(script, shell=True, cwd=given.D, stdout=log, stderr=log)
            _measure(process, job)
            state = "FAILED" if process.returncode else "COMPLETED"
    (home / f"{number}.json").write_text(json.dumps(asdict(job)))
    with (home / "states").open("a") as states:
        print(number, state, sep="|", file=states)
    print(number)


if __name__ == "__main__":
    sbatch(Path(sys.argv[1]), sys.argv[2:])
