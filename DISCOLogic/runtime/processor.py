"""The processor that numba compiles for. It is this machine's, unless numba's settings name another."""

import numba
from llvmlite import binding as llvm


def _features() -> str:
    settings = vars(numba.config)
    if settings["CPU_FEATURES"] is not None:  # It is empty with NUMBA_CPU_NAME=generic.
        return settings["CPU_FEATURES"]
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM does not know them on some systems.
        return ""
    return features if settings["ENABLE_AVX"] else features.replace("+avx", "-avx")


PROCESSOR = f"{vars(numba.config)['CPU_NAME'] or llvm.get_host_cpu_name()} {_features()}"
LANES = 16 if "+avx512f" in PROCESSOR else 8
