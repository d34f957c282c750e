"""``kronlab bench``: check this machine's answers, and then time the method on it."""

import argparse
import math
import textwrap
import time
from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from .. import _checks, problems
from .._backend import DEVICES, device_namespace, explain_out_of_memory, gpu_name, synchronize
from ..restoration import deblur
from ..solvers import KroneckerPreconditioner, pcg
from ._bench_checks import run_checks
from ._messages import say

SUMMARY = "check the device's answers, then time the preconditioner in each precision"
_CPU_SIZES = (128, 256, 512)
_GPU_SIZES = (256, 512, 1024, 2048)
_LAM = 0.03
#: Chen, Ji and Nagy take a preconditioner solve to cost at most this share of a product with A.
_ASSUMED_COST = 0.25
# A quick call is repeated for about this many seconds, so that waiting for a GPU hardly counts.
_BATCH_SECONDS = 0.02


def register(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add = parser.add_argument
    default = "default: %(default)s"
    on_cpu, on_gpu = (" ".join(map(str, sizes)) for sizes in (_CPU_SIZES, _GPU_SIZES))
    add("--device", choices=DEVICES, default="auto", help=default)
    sides = f"the sides of the images; default: {on_cpu} on a CPU, {on_gpu} on a GPU"
    add("--sizes", type=int, nargs="+", metavar="PIXELS", help=sides)
    add("--blur", choices=problems.BLURS, default="speckle", help=default)
    add("--repeats", type=int, default=3, metavar="N", help=f"take the best of N; {default}")


def run(args: argparse.Namespace) -> int:
    """Print the checks and, if they pass, a table for each size."""
    sizes = sorted({_checks.integer("--sizes", size, minimum=16) for size in args.sizes or ()})
    repeats = _checks.integer("--repeats", args.repeats, minimum=1)
    xp = _announce_device(args.device)
    if not _print_checks(xp):
        say("error", "a check failed, so nothing was timed")
        return 1

    print(f"\nTimes are the best of {repeats}, after a warm-up. The blur is {args.blur}, with")
    print(f"1% noise and lambda = {_LAM}. M is applied by four matrix products,")
    print("and is timed on an fp32 residual.")
    clock = partial(_best_time, xp=xp, repeats=repeats)
    costs = {}
    for size in sizes or (_CPU_SIZES if xp is np else _GPU_SIZES):
        try:
            with explain_out_of_memory():
                costs[size] = _time_size(xp, problems.make_problem(args.blur, size), clock)
        except MemoryError:
            say("warning", f"out of memory at {size} x {size}; choose smaller --sizes")
            break
    if not costs:
        return 1
    _print_verdict(costs, simulated=xp is np)
    return 0


def _announce_device(device: str) -> ModuleType:
    """Say where the work will run, and return its array module."""
    if device != "cpu":
        try:
            cupy = device_namespace("gpu")
        except RuntimeError as error:
            if device == "gpu":
                raise
            print(textwrap.fill(f"No GPU can be used: {error}.", 80))
        else:
            print(f"Running on the GPU: {gpu_name(cupy)}")
            return cupy
    print("Running on the CPU, where fp16 is simulated. These times say nothing about a GPU.")
    return np


def _print_checks(xp: ModuleType) -> bool:
    """Return whether every check passed."""
    print(f"\n{'Against the CPU, by another route':34}{'difference':>12}{'limit':>8}", flush=True)
    passed = True
    for check in run_checks(xp):
        outcome = "ok" if check.passed else "FAILED"
        print(f"{check.name:34}{check.difference:12.1e}{check.limit:8.0e}  {outcome}", flush=True)
        passed &= check.passed
    return passed


def _best_time(function: Callable[[], Any], *, xp: ModuleType, repeats: int) -> tuple[float, Any]:
    """Return the seconds that a call takes, and its result.

    The first call compiles kernels and makes FFT plans, so it is not timed. A call returns before
    a GPU has finished, so the clock is read only when the device is idle.
    """

    def seconds_each(calls: int) -> float:
        synchronize(xp)
        start = time.perf_counter()
        for _ in range(calls):
            function()
        synchronize(xp)
        return (time.perf_counter() - start) / calls

    result = function()
    first = seconds_each(1)
    calls = math.ceil(_BATCH_SECONDS / max(first, 1e-5))
    return min([first, *(seconds_each(calls) for _ in range(repeats - 1))]), result


def _time_size(xp: ModuleType, problem: problems.Problem, clock: Callable[..., Any]) -> float:
    """Print the table for one problem, and return the cost of fp16's M in products with A."""
    A, b = problem.A, xp.asarray(problem.b)
    product = clock(lambda: A.apply_adjoint(A.apply(b)))[0] / 2
    print(f"\n{len(b)} x {len(b)}: a product with A in fp64 takes {1e3 * product:.3f} ms")
    print(f"{'':6}{'set-up':>9}{'applying M':>20}{'solve in fp64':>19}{'solve in fp32':>19}")
    print(f"{'M':6}{'ms':>9}{'ms':>10}{'products':>10}" + f"{'steps':>9}{'ms':>10}" * 2)

    def solves(M: KroneckerPreconditioner | None) -> str:
        cells = ""
        for working in ("fp64", "fp32"):
            seconds, result = clock(
                partial(pcg, A, b, _LAM, M=M, rtol=1e-6, working_precision=working)
            )
            timing = f"{1e3 * seconds:.1f}" if result.converged else "failed"
            cells += f"{result.iterations:9}{timing:>10}"
        return cells

    print(f"{'none':35}{solves(None)}", flush=True)
    costs, residual = {}, b.astype(np.float32)  # the type in which `deblur` works
    for precision in ("fp64", "fp32", "fp16"):
        start = time.perf_counter()
        M = KroneckerPreconditioner(A, _LAM, precision=precision, basis="svd")
        set_up = time.perf_counter() - start
        seconds = clock(partial(M.apply, residual))[0]
        costs[precision] = seconds / product
        row = f"{precision:6}{1e3 * set_up:9.0f}{1e3 * seconds:10.3f}{costs[precision]:10.2f}"
        print(row + solves(M), flush=True)

    if xp is not np:  # the CPU has a shorter route of its own, so the GPU need not win
        restore = partial(deblur, problem.b, A.psf, center=A.center, lam=_LAM, progress=False)
        gpu, cpu = (1e3 * clock(partial(restore, device=where))[0] for where in ("gpu", "cpu"))
        print(f"deblur, set-up and transfers included: {gpu:.0f} ms; on the CPU, {cpu:.0f} ms")
    return costs["fp16"]


def _print_verdict(costs: dict[int, float], *, simulated: bool) -> None:
    """Compare the measured costs with the paper's. A step costs 2 products, plus M."""
    print(f"\nThe paper assumes that M in fp16 costs at most {_ASSUMED_COST} products, so that PCG")
    print(f"pays if it takes under {2 / (2 + _ASSUMED_COST):.0%} of the steps of CG.")
    print(f"\n{'size':>6}{'products':>10}{'pays under':>12}  the assumption")
    for size, cost in costs.items():
        verdict = "holds" if cost <= _ASSUMED_COST else "does not hold"
        note = " for the simulation" if simulated else ""
        print(f"{size:6}{cost:10.2f}{2 / (2 + cost):12.0%}  {verdict}{note}")
