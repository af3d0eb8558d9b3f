"""`python -m benchmarks.peers [NAME ...]` runs the named comparisons, or all of them."""

import importlib
import os
import sys
import time
from importlib.metadata import PackageNotFoundError, version

from benchmarks.measure import show
from compartc.errors import missing_extra

COMPARISONS = ("noise", "outbreaks", "ode", "stiff")
PACKAGES = ("numba", "diffrax", "jax", "rebop", "libroadrunner", "heyoka")

# XLA and BLAS size their thread pools when first imported, by the cores that they may use.
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
os.environ.update(JAX_PLATFORMS="cpu", NPROC="1", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

names = sys.argv[1:] or COMPARISONS
if not set(names) <= set(COMPARISONS):
    sys.exit(f"The comparisons are: {', '.join(COMPARISONS)}.")
try:
    print(", ".join(f"{package} {version(package)}" for package in PACKAGES))
except PackageNotFoundError:
    sys.exit(str(missing_extra("the comparison with peers", "peers")))
print("Each x is compartc's speed as a multiple of the peer's. Below 1, compartc loses.")

for name in names:
    wall, processor = time.perf_counter(), time.process_time()
    show(name, importlib.import_module(f"benchmarks.peers.{name}").rows())
    cores = (time.process_time() - processor) / (time.perf_counter() - wall)
    if cores > 1.05:
        sys.exit(f"These timings are void: {cores:.2f} cores were in use, not one.")
