"""``kronlab demo``: the method at work on a photograph whose sharp original is known."""

import argparse
import timeit
from functools import partial
from pathlib import Path

from .. import _checks, _memory, parameters, problems
from ..solvers import KroneckerPreconditioner, SolverResult, pcg
from ._figure import check_figure, save_figure

SUMMARY = "blur a sample photograph, and restore it with and without the fp16 preconditioner"
_PENALTY = "gradient"
_BYTES = 210  # for each pixel: 185 measured in one solve, and the three results before it
_AS_ON_A_GPU = "PCG, fp16 with a GPU's sums"
#: The precision of each row's preconditioner, and its summation.
_METHODS = {
    "CG": (None, None),
    "PCG, fp32": ("fp32", None),
    _AS_ON_A_GPU: ("fp16", "tensorcore"),
    "PCG, fp16 with the paper's sums": ("fp16", "pairwise"),
}
_EXPLANATION = """
Seconds are the better of two runs on this CPU, and include building the preconditioner.
Everything else is in fp64, in every row. Both kinds of fp16 are simulated. A GPU adds
fp16 numbers in fp32, which a CPU can imitate at nearly the speed of fp32. The paper
adds them pairwise in fp16, and rounding every product and every sum is slow.

Work units are the paper's model of hardware that has fp16, not a measurement. A step
costs 2 for the blur and its transpose, plus 1/4 for the preconditioner in fp16, or
twice that in fp32. The error is relative to the sharp picture.
"""


def register(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add = parser.add_argument
    default = "default: %(default)s"
    figure = f"the figure; {default}"
    add("-o", "--output", type=Path, default="demo.png", metavar="FILE", help=figure)
    add("-f", "--force", action="store_true", help="overwrite an existing figure")
    add("--blur", choices=problems.BLURS, default="defocus", help=default)
    add("--size", type=int, default=384, metavar="PIXELS", help=default)
    add("--noise-level", type=float, default=0.003, metavar="FRACTION", help=default)


def run(args: argparse.Namespace) -> None:
    """Solve one problem four ways, print the comparison and save the figure."""
    output = args.output.expanduser()
    check_figure(output, overwrite=args.force)
    size = _checks.integer("--size", args.size, minimum=16)
    level = _checks.number("--noise-level", args.noise_level, positive=True)
    _memory.require(_BYTES * size**2, f"a demo of {size:,} x {size:,}", "give a smaller --size")
    problem, scene = _problem(args.blur, size, level)
    lam = parameters.choose_lambda(problem.A, problem.b, penalty=_PENALTY).lam
    print(f"Scene:   {scene}, {size} x {size}")
    print(f"Blur:    {args.blur}, with {100 * level:g}% noise and nothing known beyond the frame")
    print(f"Lambda:  {lam:.3g}, chosen from the blurred picture alone\n")

    print(f"{'':33}{'steps':>6}{'work units':>12}{'seconds':>10}{'error':>9}")
    print(f"{'blurred picture':61}{problem.error(problem.b):9.4f}", flush=True)
    results = {}
    for name, (precision, summation) in _METHODS.items():
        solve = partial(_solve, problem, lam, precision, summation)
        result = results[name] = solve()  # not timed, since it may have kernels to compile
        seconds = min(timeit.repeat(solve, number=1, repeat=2))
        note = "" if result.converged else f"  (stopped: {result.reason})"
        cost = f"{result.iterations:6}{result.work_units:12.0f}{seconds:10.2f}"
        print(f"{name:33}{cost}{problem.error(result.x):9.4f}{note}", flush=True)
    print(_EXPLANATION)

    images = {
        "sharp": problem.truth,
        "before: blurred and noisy": problem.b,
        "after: fp16 PCG": problem.A.crop(results[_AS_ON_A_GPU].x),
    }
    save_figure(output, images, results, overwrite=args.force)
    print(f"wrote {output}")


def _problem(blur: str, size: int, level: float) -> tuple[problems.Problem, str]:
    """Return the problem and a description of its scene."""

    def make(scene: str) -> problems.Problem:
        return problems.make_problem(blur, size, scene=scene, noise_level=level, boundary="unknown")

    try:
        return make("camera"), "scikit-image's camera photograph (Lav Varshney, CC0)"
    except ImportError:
        reason = "install scikit-image for a photograph"
    except ValueError:
        reason = "the sample photograph is too small"
    return make("satellite"), f"a synthetic satellite ({reason})"


def _solve(
    problem: problems.Problem, lam: float, precision: str | None, summation: str | None
) -> SolverResult:
    A, M = problem.A, None
    if precision is not None:
        M = KroneckerPreconditioner(
            A, lam, precision=precision, summation=summation, penalty=_PENALTY
        )
    return pcg(A, problem.b, lam, M=M, penalty=_PENALTY, rtol=1e-6)  # the paper's test
