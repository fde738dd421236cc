Distances between sketches
--------------------------

``python benchmarks/bench_kernels.py`` takes all pairs of 4,000 float32 sketches of 256
components. ``pairwise_xi_distances`` needs 0.25 s, and 9 MB beyond its result. It
computes each pair once; the peers are timed on a share of the rows against all, and
scaled up.

==========================================  ==================
Peer                                        Its time over ours
==========================================  ==================
A NumPy callable in ``pairwise_distances``  730
NumPy broadcasting, on 2 threads            62
==========================================  ==================

``pairwise_l1_estimates`` between two sets of 1,500 sketches, in billions of components
a second, with the conversion to L1:

=======  ==================  ======  =======  ==========
Type     ``geometric_mean``  ``xi``  ``mle``  ``median``
=======  ==================  ======  =======  ==========
float32  11                  6.8     3.4      1.2
float64  5.3                 1.5     1.3      0.31
=======  ==================  ======  =======  ==========
