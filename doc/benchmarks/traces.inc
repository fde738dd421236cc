Traces
------

The test matrices have 1,000 eigenvalues: even from 1 to 3 (flat), i⁻² (polynomial),
0.7ⁱ (exponential), or 50 ones and then 0.001 (step).

``python benchmarks/bench_trace.py accuracy`` gives the mean relative error of 100 runs
of 120 products, with sign probes and random eigenvectors. On the flat spectrum,
``hutchinson`` has half the error of the other methods.

===================  ======  ==========  ===========  ======
Method               flat    polynomial  exponential  step
===================  ======  ==========  ===========  ======
``hutchinson``       8.7e-4  6.8e-2      4.9e-2       1.5e-2
``hutch++``          1.8e-3  4.1e-4      9.7e-8       1.1e-2
``xtrace``           2.0e-3  1.7e-4      1.1e-10      2.2e-5
``xnystrace``        1.7e-3  1.7e-4      7.3e-15      3.4e-4
pylops Hutch++       2.0e-3  3.1e-4      9.8e-8       1.1e-2
``xtrace`` / pylops  0.97    0.56        0.001        0.002
===================  ======  ==========  ===========  ======

``python benchmarks/bench_trace_coverage.py`` counts how many of 1,000 95% intervals hold
the trace. Each cell is the percentage for sign probes, and then for Gaussian ones; near
95 its standard error is 0.7. The ``eps`` of an "auto" run is set for each case so that
it samples, for a mean of 34 to 595 products, and does not turn exact.

==============  ======  ===========  ============  ============  ===========
``method``      Budget  flat         polynomial    exponential   step
==============  ======  ===========  ============  ============  ===========
``hutchinson``  120     95.9 / 95.5  95.4 / 94.3   96.8 / 95.4   96.2 / 96.2
``hutchinson``  auto    99.5 / 96.1  96.5 / 95.0   97.1 / 96.7   97.0 / 97.2
``hutch++``     120     98.3 / 97.5  98.0 / 97.4   95.4 / 96.4   98.2 / 97.4
``hutch++``     auto    99.1 / 95.7  99.6 / 99.5   98.2 / 97.2   98.4 / 97.8
``xtrace``      120     99.7 / 99.9  99.7 / 99.6   99.6 / 99.4   99.8 / 98.8
``xtrace``      auto    99.5 / 99.6  99.6 / 99.5   97.8 / 98.8   99.7 / 98.8
``xnystrace``   120     99.8 / 99.8  99.8 / 99.7   99.8 / 100.0  99.9 / 99.8
``xnystrace``   auto    99.7 / 99.7  100.0 / 99.9  97.2 / 97.4   99.9 / 99.8
==============  ======  ===========  ============  ============  ===========

The intervals of ``xtrace`` and ``xnystrace`` are conservative. With the argument
``weak``, the script gives ``xtrace`` 49, 50, 51 and 52 sign probes on the step
spectrum. Coverage dips where they equal its 50 large eigenvalues: 98.8, 93.3, 98.4 and
99.6.

``python benchmarks/bench_trace.py logdet`` takes the log-determinant of the Laplacian
of a 400 × 400 grid (160,000 rows) plus a shift, on 2 threads, at the best of five runs.
The last two columns are imate's time over ours, with as many probes. imate does not
choose a Lanczos depth, so it is given ours, and then the least depth whose true bias is
a quarter of the standard error, which is found from the known eigenvalues.

=====  ======  =====  =======  ==============  =================  ==================
Shift  Probes  Depth  Seconds  Standard error  imate, same depth  imate, least depth
=====  ======  =====  =======  ==============  =================  ==================
1      64      10     0.27     1.5e-4          1.5                1.0 (depth 6)
0.1    48      32     0.36     3.2e-4          2.2                0.93 (depth 12)
0.001  28      54     0.72     4.8e-4          1.7                1.0 (depth 34)
=====  ======  =====  =======  ==============  =================  ==================

So we are faster at equal depth, and level or a little slower where imate's depth is
tuned: ours is chosen without the eigenvalues, and errs on the deep side.

The standard error is relative. Every estimate, ours and imate's, is within two standard
errors of the closed form, and our true Lanczos bias is at most 0.05 of one.
