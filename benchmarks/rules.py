"""What a user's rules cost: their solver time over that of the built-in method, and the time to compile."""

import argparse

import numpy as np
from inputs import generated, text_data
from measure import print_header, print_machine, print_row

import rcd_dist
from rcd_dist.plugin import CoordinateSolver, PairSolver, Parameters


class Settings(Parameters):
    omega: float = 1.2


class Step:
    parameters = Settings

    @staticmethod
    def step(move, data):
        return data.omega * move.exact


class OwnStep(Step, PairSolver):
    pass


class OwnStepAndDraw(Step, PairSolver):
    def draw(self, count):
        n = self.problem.n
        i = self.random.integers(n, size=count)
        return np.column_stack([i, (i + self.random.integers(1, n, size=count)) % n])


class OwnSingleStep(Step, CoordinateSolver):
    pass


class OwnSingleStepAndDraw(Step, CoordinateSolver):
    def draw(self, count):
        return self.random.integers(self.problem.n, size=count)


METHODS = {"2cd": (OwnStep, OwnStepAndDraw), "1cd": (OwnSingleStep, OwnSingleStepAndDraw)}


def print_costs(label, problem, name, iterations, repeats):
    def run(method):
        return rcd_dist.solve(problem, method, tol=0, max_iter=iterations, trace=False)

    methods = name, *METHODS[name]
    compiling = max(run(method).setup_seconds for method in methods[1:])
    rounds = [[run(method) for method in methods] for _ in range(repeats)]
    seconds = np.array([[own.solve_seconds - own.layout_seconds for own in results] for results in rounds])
    unit = np.median(seconds[:, 0])
    ratios = (f"{ratio:.2f}" for ratio in np.median(seconds[:, 1:] / seconds[:, :1], axis=0))
    print_row(label, f"`{name}`", f"{1000 * unit / iterations:.3g}", *ratios, f"{compiling:.1f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", type=int, nargs="+", default=[10**4, 10**6, 10**7])
    parser.add_argument("--repeats", type=int, default=7)
    arguments = parser.parse_args()
    print_machine()
    print_header("Problem", "Method", "An iteration (ms)", "Own step", "Own step and draw", "Compiling (s)")
    for n in arguments.n:
        problem = rcd_dist.EiCP(generated("random_regular", n))
        for name in METHODS:
            print_costs(f"EiCP, n = {n:,}", problem, name, min(max(10**7 // n, 6), 60), arguments.repeats)
    X, y = text_data(20_000, 40_000, 60)
    print_costs("Lasso on text", rcd_dist.lasso(X, y, alpha_ratio=0.01), "1cd", 30, arguments.repeats)
    print_costs("SVM on text", rcd_dist.svm_dual(X, y > 0, 1.0), "2cd", 30, arguments.repeats)


if __name__ == "__main__":
    main()
