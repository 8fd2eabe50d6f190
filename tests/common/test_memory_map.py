"""A memory map larger than the memory allowed is fitted and scored without a copy."""

import subprocess
import sys

import pytest

# RLIMIT_DATA counts allocated memory but not a read-only mapping of a file.
SCRIPT = """
import resource, sys
import numpy as np
import mvoutlier_sk as mv

path, rows, columns = sys.argv[1], 250_000, 80
rng = np.random.default_rng(0)
with open(path, "wb") as file:
    for start in range(0, rows, 10_000):
        block = rng.standard_normal((10_000, columns), dtype=np.float32)
        block[7, -1] += 40 * (start == 0)
        file.write(block.tobytes())
data = np.memmap(path, dtype=np.float32, mode="r", shape=(rows, columns))
X, Y = data[:, :-2], data[:, -2:]
detectors = [
    mv.MultivariateRegressionOutlierDetector(max_group_size=1),
    mv.StudentizedResidualDetector(responses=[-2, -1]),
    mv.CooksDistanceDetector(),
    mv.HotellingDeletionDetector(include_y=True, cutoff="fdr"),
    mv.ResidualRobustDistanceDetector(),
    mv.BayesianRealizedErrorDetector(),
]
mv.StudentizedResidualDetector().fit(X[:5000], Y[:5000])  # BLAS allocates its buffers now

status = dict(line.split(":") for line in open("/proc/self/status"))
limit = int(status["VmData"].split()[0]) * 1024 + data.nbytes * 3 // 4
resource.setrlimit(resource.RLIMIT_DATA, (limit, limit))
try:
    np.array(data)
except MemoryError:
    print("a copy is refused")
while detectors:
    detector = detectors.pop()
    inputs = (data,) if getattr(detector, "responses", None) else (X, Y)
    detector.fit(*inputs)
    print(detector.statistic_.argmax(), (detector.predict(*inputs) == detector.labels_).all())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is Linux's")
def test_single_row_detectors_work_under_a_cap_below_the_size_of_the_file(tmp_path):
    command = [sys.executable, "-W", "error", "-c", SCRIPT, str(tmp_path / "rows.bin")]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.stdout.splitlines() == ["a copy is refused"] + ["7 True"] * 6, result.stderr
