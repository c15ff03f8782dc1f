"""The time of `tol=0.1` with scales on the corpus, beside an earlier commit in the same run.

Times are of the processor, on one thread, and the least of three runs that take turns.

Usage: python benchmarks/bench_earlier.py [METHOD [MODEL ...]]
LPVTOOLKIT_EARLIER names a checkout of that commit.
"""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from common import data_folder

import lpvtoolkit as lpv

PATIENCE = 120  # seconds
RUNS = 3
TIMED_REDUCTION = """
import sys, time, numpy as np, lpvtoolkit as lpv
sys.path.append(sys.argv[1])
import survey
from threadpoolctl import threadpool_limits
threadpool_limits(1)
data = dict(np.load(f"{sys.argv[1]}/corpus/{sys.argv[2]}.npz"))
G = survey.grid_model(data)
start = time.process_time()
scale = data["input_scale"], data["output_scale"]
result = lpv.reduce(G, tol=0.1, method=sys.argv[3], scale=scale, n_jobs=1)
returned = time.process_time()
repr(result)
print(returned - start, time.process_time() - start)
"""


def seconds(checkout, name, method):
    """Until the result is returned, and until it is printed. NaN if it failed or took too long."""
    command = [sys.executable, "-c", TIMED_REDUCTION, str(data_folder().resolve()), name, method]
    settings = os.environ | {"PYTHONPATH": str(checkout)}
    try:
        done = subprocess.run(
            command, cwd=checkout, env=settings, capture_output=True, check=True, timeout=PATIENCE
        )
    except subprocess.SubprocessError:
        return np.full(2, np.nan)
    return np.array(done.stdout.split(), float)


if __name__ == "__main__":
    if not os.environ.get("LPVTOOLKIT_EARLIER"):
        print("Skipped: LPVTOOLKIT_EARLIER does not name a checkout of an earlier commit.")
        sys.exit(0)
    checkouts = Path(os.environ["LPVTOOLKIT_EARLIER"]).resolve(), Path(lpv.__file__).parents[1]
    method, *names = sys.argv[1:] or ["auto"]
    rows = []
    for name in names or sorted(path.stem for path in (data_folder() / "corpus").glob("*.npz")):
        runs = [[seconds(each, name, method) for each in checkouts]]
        while len(runs) < RUNS and np.isfinite(runs).all():
            runs.append([seconds(each, name, method) for each in checkouts])
        (earlier, _), (now, printed) = np.min(runs, axis=0)
        print(
            f"{name}: {earlier:.2f} s, now {now:.2f} s, with printing {printed:.2f} s", flush=True
        )
        rows.append((earlier, now, printed))
    earlier, now, printed = np.array([row for row in rows if np.isfinite(row).all()]).sum(axis=0)
    print(f"Where both succeed: {earlier / now:.1f} × as fast; printed, {earlier / printed:.1f} ×")
