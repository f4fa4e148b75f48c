"""Compile every kernel for CPUs that this machine need not have: make test-targets.

A first process runs a little of everything, to learn the signatures that kernels are called with. A process for each
target then compiles those with plain numba, so that neither the cache nor the fallback to a safer target hides a fault.
"""

import argparse
import faulthandler
import os
import pickle
import pkgutil
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path

X86, ARM = "x86_64-unknown-linux-gnu", "aarch64-unknown-linux-gnu"
# A CPU's name implies its features. `append_where` looks for +avx512f by name, so that one is spelt out.
TARGETS = {
    "x86-64": (X86, "x86-64", ""),
    "haswell": (X86, "haswell", ""),
    "skylake-avx512": (X86, "skylake-avx512", "+avx512f"),
    "icelake-server": (X86, "icelake-server", "+avx512f"),
    "sapphirerapids": (X86, "sapphirerapids", "+avx512f"),
    "znver4": (X86, "znver4", "+avx512f"),
    "znver5": (X86, "znver5", "+avx512f"),
    "aarch64": (ARM, "neoverse-n1", ""),
}
SECONDS_FOR_A_KERNEL, SECONDS_FOR_THE_WORKLOAD = 60, 900


def all_kernels():
    """By name. Helpers that are inlined are compiled with their callers."""
    import numba

    import hcwatch.kernels

    modules = [import_module(each.name) for each in pkgutil.walk_packages(hcwatch.kernels.__path__, "hcwatch.kernels.")]
    jitted = [each for module in modules for each in vars(module).values() if numba.extending.is_jitted(each)]
    return {f"{each.__module__}.{each.__name__}": each for each in jitted if not each.targetoptions.get("forceinline")}


def learn_signatures(file):
    from workload import run_a_little_of_everything

    run_a_little_of_everything()
    file.write_bytes(pickle.dumps({name: kernel.signatures for name, kernel in all_kernels().items()}))


def compile_for(target, file, seconds):
    """Each kernel's name is printed first, so the last line names one that hangs or crashes."""
    from llvmlite import binding as llvm

    triple, os.environ["NUMBA_CPU_NAME"], os.environ["NUMBA_CPU_FEATURES"] = TARGETS[target]
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    llvm.get_process_triple = lambda: triple
    llvm.Target.from_default_triple = lambda: llvm.Target.from_triple(triple)

    from hcwatch.kernels import jit

    jit.keep_machine_code = lambda dispatcher: None
    faulthandler.enable()
    kernels, slowest, count = all_kernels(), 0, 0
    for name, signatures in pickle.loads(file.read_bytes()).items():
        for signature in signatures:
            print(name, flush=True)
            began = time.process_time()
            signal.setitimer(signal.ITIMER_PROF, seconds)
            kernels[name].compile(signature)
            slowest, count = max(slowest, time.process_time() - began), count + 1
            assert kernels[name].overloads[signature].codegen.magic_tuple() == TARGETS[target]
    if unused := [name for name, kernel in kernels.items() if not kernel.signatures]:
        sys.exit(f"workload.py calls none of these kernels: {', '.join(unused)}")
    print(f"{len(kernels)} kernels with {count} signatures; the slowest took {slowest:.1f} s", flush=True)
    os._exit(0)  # numba's own ending could call code that this CPU cannot run


def check(target, file, seconds):
    command = [sys.executable, __file__, "--seconds", str(seconds), "--compile", file, target]
    result = subprocess.run(command, capture_output=True, text=True)
    last_line = result.stdout.strip().rpartition("\n")[2]
    if result.returncode == -signal.SIGPROF:
        print(f"{target}: FAILED, {last_line} did not compile in {seconds:g} s", flush=True)
    elif result.returncode:
        print(f"{target}: FAILED at {last_line}\n{result.stderr[-2000:]}", flush=True)
    else:
        print(f"{target}: {last_line}", flush=True)
    return result.returncode == 0


def check_all(targets, seconds):
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        file = Path(folder) / "signatures"
        print("Running a little of everything, to learn the kernels' signatures.", flush=True)
        # An empty cache, since a monitor that finds its calibration there leaves some kernels uncalled.
        command, environment = [sys.executable, __file__, "--learn", file], os.environ | {"HCWATCH_CACHE": folder}
        try:
            subprocess.run(command, env=environment, check=True, timeout=SECONDS_FOR_THE_WORKLOAD)
        except subprocess.SubprocessError as error:
            sys.exit(f"FAILED on this machine's own CPU: {error}")
        print(f"Compiling for {', '.join(targets)}. Each takes under a minute.", flush=True)
        passed = list(pool.map(lambda target: check(target, file, seconds), targets))
    print(f"{sum(passed)} passed, {len(passed) - sum(passed)} failed")
    sys.exit(not all(passed))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", help=f"by default all of: {', '.join(TARGETS)}")
    parser.add_argument("--seconds", type=float, default=SECONDS_FOR_A_KERNEL, help="of CPU time for one kernel")
    parser.add_argument("--learn", type=Path, help=argparse.SUPPRESS)
    parser.add_argument("--compile", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.targets) - TARGETS.keys():
        parser.error(f"unknown targets: {', '.join(sorted(unknown))}; known: {', '.join(TARGETS)}")
    if arguments.learn:
        learn_signatures(arguments.learn)
    elif arguments.compile:
        compile_for(*arguments.targets, arguments.compile, arguments.seconds)
    else:
        check_all(arguments.targets or list(TARGETS), arguments.seconds)
