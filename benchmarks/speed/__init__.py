"""What streamcv costs, each line beside its baseline in the same run."""

import os

# Before NumPy loads, here and in every child process.
os.environ |= dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"], "1")
