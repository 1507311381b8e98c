"""Fills numba's cache, so that test processes that start together do not each compile the same kernels."""

from DISCOLogic.phantom.warm_up import compile_kernels

if __name__ == "__main__":
    compile_kernels()
