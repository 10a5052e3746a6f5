"""Run ``snakemake --lint``, and fail on anything but the one finding that has a reason."""

import re
import subprocess
import sys

# Every rule runs triadspec itself, so all need the one environment that Snakemake runs in.
ALLOWED = "Specify a conda environment or container for each rule."

command = [sys.executable, "-m", "snakemake", "--lint"]
result = subprocess.run(command, capture_output=True, text=True, check=False)
findings = set(re.findall(r"^ +\* (.*):$", result.stdout + result.stderr, re.M))
if findings - {ALLOWED} or (result.returncode and not findings):
    sys.exit(result.stdout + result.stderr)
