"""What compiles the kernels, and the loops that several packages share.

A kernel is a loop compiled by numba: arrays in, arrays out. Its callers validate the
input and spread the work over threads. A loop that only one package needs lives in
that package's own `_kernels` folder.
"""
