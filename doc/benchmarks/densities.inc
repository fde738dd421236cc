Densities
---------

``python benchmarks/bench_densities.py`` uses k = 256 and two threads, on random densities
over (0, 1) that share no inner breakpoint. That is the dearest case for the sketch. They
are piecewise linear, with 50 pieces, unless a table says otherwise. Times include
``fit`` and reading the input, and vary by up to a factor of 2 between runs. Memory is the
peak that ``tracemalloc`` sees during the call.

=========  ======  ===========  ============  ===========
Densities  Pieces  Sketch time  Time a piece  Peak memory
=========  ======  ===========  ============  ===========
1,000      50      0.38 s       7.7 µs        9 MB
10,000     50      6.2 s        12 µs         74 MB
1,000      500     3.6 s        7.3 µs        54 MB
=========  ======  ===========  ============  ===========

Ten times the pieces take 9 to 16 times as long. The draws are linear in the pieces, but
adding them up costs a piece the logarithm of the number of cells that it spans.

All pairs of 1,000 densities, sketching included, are about 10,000 times as fast as
``scipy.integrate.quad``, and 99.6% of them are within 20%. ``quad`` takes 22 ms a pair
with its default settings, timed on 200 pairs and credited with both threads. The exact
``pairwise_density_distances`` is about 14,000 times as fast as ``quad``, so it is the
method to beat. All pairs take these times, in seconds:

=========  ======  =====  ======  =====  ======  =====
\          Degree 0       Degree 1       Degree 2
---------  -------------  -------------  -------------
Densities  Sketch  Exact  Sketch  Exact  Sketch  Exact
=========  ======  =====  ======  =====  ======  =====
100        0.015   0.007  0.040   0.009  0.096   0.066
300        0.036   0.031  0.11    0.052  0.23    0.40
1,000      0.17    0.25   0.40    0.46   0.65    4.0
3,000      0.71    1.9    1.9     4.0
10,000                    8.1     40
=========  ======  =====  ======  =====  ======  =====

The sketch overtakes the exact method between 300 and 1,000 densities at degree 0, near
1,000 at degree 1, and between 100 and 300 at degree 2. Its time grows with k, so the
default k of 591 moves these points up.

After a fit on 1,000 densities, ``transform`` of unseen ones takes:

=============  =============  =============  =========  ===============================
Fitted degree  Unseen degree  1,000 at once  One alone  Largest ``approximation_error``
=============  =============  =============  =========  ===============================
0              0              0.45 s         0.04 s     5e-10
0              1              2.1 s          0.05 s     1e-3
1              0              0.34 s         0.21 s     6e-4
1              1              0.33 s         0.21 s     3e-5
=============  =============  =============  =========  ===============================
