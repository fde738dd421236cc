Distances between sketches
--------------------------

``python benchmarks/bench_kernels.py`` takes all pairs of 4,000 float32 sketches of 256
components. ``pairwise_xi_distances`` needs 0.14 s, and 9 MB beyond its result. It
computes each pair once; the peers are timed on a share of the rows against all, and
scaled up.

==========================================  ==================  ======
Peer                                        Its time over ours  Target
==========================================  ==================  ======
A NumPy callable in ``pairwise_distances``  1,600               200
NumPy broadcasting, on 2 threads            **127**             150
==========================================  ==================  ======

Broadcasting misses the target because NumPy has vector logarithms for AVX-512. With
``NPY_DISABLE_CPU_FEATURES="X86_V4 AVX512_ICL AVX512_SPR"``, which slows NumPy alone,
the ratio is 400.

``pairwise_l1_estimates`` between two sets of 1,500 sketches, in billions of components
a second, with the conversion to L1:

=======  ==================  ======  =======  ==========
Type     ``geometric_mean``  ``xi``  ``mle``  ``median``
=======  ==================  ======  =======  ==========
float32  14                  7.2     4.1      1.3
float64  6.9                 4.1     1.8      0.37
=======  ==================  ======  =======  ==========
