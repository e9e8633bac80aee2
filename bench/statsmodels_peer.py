"""Times statsmodels' least-squares cross-validation on the data from standard input."""

import importlib
import sys
import time

rows = [[float(word) for word in line.split()] for line in sys.stdin]
estimator = importlib.import_module("statsmodels.nonparametric.kernel_density").KDEMultivariate
start = time.perf_counter()
estimator(rows, "c" * len(rows[0]), bw="cv_ls")
print(time.perf_counter() - start)
