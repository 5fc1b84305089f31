"""The cost of generating and storing a matrix on two workers, in SciPy products, and the workers' memory."""

import argparse
import resource
import subprocess
import sys
import tempfile
import uuid
from functools import partial
from itertools import count

import numpy as np
from measure import in_turn, print_header, print_machine, print_row

from rcd_dist.base.progress import Display
from rcd_dist.cluster.choice import ClusterChoice
from rcd_dist.cluster.executor import Executor
from rcd_dist.matrices.generators.blocks import BlockBuild
from rcd_dist.matrices.generators.regular import RandomRegular
from rcd_dist.problems.inputs.sparse import to_scipy
from rcd_dist.storage.location import Location
from rcd_dist.sweep.building import build_matrix


def peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    n, quiet = arguments.n, Display(visible=False)
    generator = RandomRegular(n=n)
    print_machine()
    with tempfile.TemporaryDirectory() as folder:
        stores = (Location.of(folder) / f"{index}.zarr" for index in count())

        def build() -> None:
            with Executor(connection, [], None, quiet, uuid.uuid4().hex) as executor:
                build_matrix(executor, BlockBuild.of(generator, next(stores)), quiet)

        def command() -> None:
            words = ["matrix", "build", "--n", str(n), "--workers", "2", "--out", next(stores).address]
            subprocess.run([sys.executable, "-m", "rcd_dist", *words], check=True, capture_output=True)

        # The workers start before the unit's matrix is made, or they would inherit its peak.
        with ClusterChoice(workers=2).connect(quiet) as connection:
            connection.client.wait_for_workers(2)
            product = partial(to_scipy(generator.rows(0, n), (n, n)).dot, np.random.default_rng(0).random(n))
            timings = {"On a running cluster": in_turn(build, product, arguments.repeats)}
            peak = max(connection.client.run(peak_bytes).values())
        timings["`rcd matrix build`, cluster start included"] = in_turn(command, product, arguments.repeats)
    print_header(f"Building n = {n:,}", "Seconds", "`A @ x` (s)", "Units")
    for label, (work, unit) in timings.items():
        print_row(label, f"{work:.1f}", f"{unit:.3f}", f"{work / unit:.1f}")
    print(f"\nPeak resident memory of a worker: {peak / 1e9:.2f} GB")


if __name__ == "__main__":
    main()
