"""Snakemake's lint, less its wish for an environment on each rule: jobs run the Python that planned them."""

import re
import subprocess
import sys

if __name__ == "__main__":
    done = subprocess.run([sys.executable, "-m", "snakemake", "--lint"], capture_output=True, text=True)
    titles = re.findall(r"^ +\* (.*)", done.stderr, re.M)
    if done.returncode and (not titles or any("conda environment or container" not in t for t in titles)):
        sys.exit(done.stderr)
