"""Studies and benchmarks. Run one from the checkout: `.venv/bin/python -m experiments.days`."""

import os

# Timings are for one core each. This must be set before NumPy is imported.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
