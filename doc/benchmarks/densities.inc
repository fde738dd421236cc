Densities
---------

``python benchmarks/bench_densities.py`` uses k = 256, on random densities over (0, 1)
that share no inner breakpoint. That is the dearest case for the sketch. They are
piecewise linear, with 50 pieces, unless a table says otherwise. Times include ``fit``
and reading the input.

All pairs take these times, in seconds, by the sketch and by the exact
``pairwise_density_distances``:

=========  ======  =====  ======  =====  ======  =====
\          Degree 0       Degree 1       Degree 2
---------  -------------  -------------  -------------
Densities  Sketch  Exact  Sketch  Exact  Sketch  Exact
=========  ======  =====  ======  =====  ======  =====
100        0.027   0.013  0.060   0.014  0.12    0.080
300        0.073   0.042  0.16    0.056  0.34    0.45
1,000      0.30    0.29   0.65    0.43   1.2     4.7
3,000      1.2     2.0    2.0     4.1
=========  ======  =====  ======  =====  ======  =====

The exact method wins up to about 1,000 densities at degrees 0 and 1, and at 100
but not 300 at degree 2. The sketch's time grows with k, so the default k of 591 moves these
points up. Of the sketched pairs of 1,000 densities, 99.6% are within 20%.

Both methods are over 10,000 times as fast as ``scipy.integrate.quad``, which takes
33 ms a pair with its default settings, timed on 200 pairs and credited with both
threads.

Sketching alone takes time about in proportion to the pieces:

=========  ======  ======  ===========
Densities  Pieces  Time    Peak memory
=========  ======  ======  ===========
1,000      50      0.62 s  9 MB
10,000     50      6.8 s   74 MB
1,000      500     5.3 s   54 MB
=========  ======  ======  ===========

After a fit on 1,000 densities, ``transform`` of unseen ones takes:

=============  =============  =============  =========  ===============================
Fitted degree  Unseen degree  1,000 at once  One alone  Largest ``approximation_error``
=============  =============  =============  =========  ===============================
0              0              1.0 s          0.11 s     5e-10
0              1              4.1 s          0.10 s     1e-3
1              0              0.59 s         0.46 s     6e-4
1              1              0.62 s         0.38 s     3e-5
=============  =============  =============  =========  ===============================
