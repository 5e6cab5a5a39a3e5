"""Run every benchmark, or those named: `python -m benchmarks service grts`."""

import subprocess
import sys
from pathlib import Path

from benchmarks.measure import REFERENCE_DATA

known = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))
if unknown := set(sys.argv[1:]) - set(known):
    sys.exit(f"No such benchmark: {', '.join(sorted(unknown))}. The choices are: {', '.join(known)}.")
if not REFERENCE_DATA.is_dir():
    sys.exit("The benchmarks need the reference data: set NEXTSQUARE_REFERENCE_DATA.")
broken = []
for name in sys.argv[1:] or known:
    print(f"\n{name}", flush=True)
    # Each in a process of its own, so that none inherits another's memory or warm caches.
    if subprocess.run([sys.executable, "-m", f"benchmarks.bench_{name}"]).returncode:
        broken.append(name)
sys.exit(f"These benchmarks could not finish: {', '.join(broken)}." if broken else 0)
