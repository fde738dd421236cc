Traces
------

Times are from an AMD Zen 3 with AVX2, at the default ``eps=0.01``.

``python benchmarks/bench_trace_speed.py grids dense large`` times the default beside the
obvious other way. The kernels are a Laplacian one on diamonds and an RBF on normal points
in 3 dimensions, with ``assume_semidefinite=True``. Cholesky is one copy and LAPACK, with
no checks. The four shifts run from 0.001 to 1.

===============================================  ==============  ============  =============
Trace                                            Against         Seconds       Ours / theirs
===============================================  ==============  ============  =============
Inverse of five grids + 0.01 I, up to 300²       ``hutchinson``  0.38 to 0.69  0.52 to 0.70
log of either kernel + 0.01 I, 6,000 rows        Cholesky        1.1           1.1
log and inverse at four shifts, 6,000 diamonds   ``eigvalsh``    8.0           0.60
The same for the RBF                             ``eigvalsh``    2.2           0.18
log, 20,000 diamonds + 0.1 I                     Cholesky        11            0.27
The same + 0.01 I                                Cholesky        20            0.48
The same + 0.001 I                               Cholesky        31            0.75
The same in float32, seven shifts from 0.001     One Cholesky    45            1.1
log, RBF of 20,000 rows + 0.01 I                 Cholesky        11            0.27
===============================================  ==============  ============  =============

At 6,000 rows, a single log-determinant is itself a Cholesky factorisation, after checks.

``python benchmarks/bench_trace.py logdet`` takes the log-determinant of the Laplacian of a
400² grid plus a shift, at the best of five runs. imate has as many probes. It does not
choose a Lanczos depth, so it is given the least whose true bias is a quarter of our
standard error.

=====  =============  ======  =====  =======  =============  ===================
Shift  ``n_matvecs``  Probes  Depth  Seconds  imate's depth  imate's time / ours
=====  =============  ======  =====  =======  =============  ===================
1      auto           30      4      0.096    6              1.9
0.1    auto           30      4      0.11     11             2.2
0.001  auto           30      10     0.23     31             3.2
1      640            80      8      0.25     6              1.6
0.1    1,536          66      23     0.49     12             1.25
0.001  1,536          24      64     0.46     34             1.4
=====  =============  ======  =====  =======  =============  ===================

``python benchmarks/bench_trace_density.py speed`` takes the spectral density of two grids
and a graph, with 32 probes on one thread. At equal error, imate takes 2.7 to 3.0 times as
long.

``python benchmarks/bench_trace_auto.py`` and ``bench_trace_hard.py`` count the mean products
of the default, and how many of its 95% intervals hold the trace. The images are 4,000 of Fashion-MNIST, and the
graph joins each to its 10 nearest. The RBF is an operator of 4,000 rows with that kernel's
eigenvalues.

==================================================  ====  ========  ========
Trace                                               Runs  Products  Coverage
==================================================  ====  ========  ========
2,000 eigenvalues, even from 1 to 3                 300   30        99%
2,000 eigenvalues, 1/i                              300   172       97%
2,000 eigenvalues, 0.7ⁱ                             300   34        97%
The images' Gram operator                           200   64        98.5%
exp of the images' graph                            200   206       100%
log of a 100² grid + 0.01 I                         200   376       99.5%
log of the RBF + 10⁻⁴ I                             50    566       100%
The same at 20 shifts from 10⁻⁴ to 0.1              10    567       100%
Inverse of a 10³ grid + 10⁻⁶ I, as an operator      50    660       100%
A Hessian on minibatches, ``eps=0.05``              200   451       96%
A count of a 101² grid's eigenvalues, ``eps=0.05``  20    3,720     100%
==================================================  ====  ========  ========

All of those converge. On six made spectra, the default takes at most 1.5 times the products
of the best named method. Of 64 runs on hard operators of about 1,000 rows, 27 end with the
exact answer, after a median of 1.5 n products and at most 1.9 n.

The named methods are compared on 1,000 eigenvalues: even from 1 to 3 (flat), i⁻²
(polynomial), 0.7ⁱ (exponential), or 50 ones and then 0.001 (step).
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

``python benchmarks/bench_trace_coverage.py`` gives each of those four methods 1,000 runs on
each spectrum, with fixed and adaptive budgets. Their 95% intervals cover 94.3% to 100% of
the time. ``xtrace`` dips to 93.3% where its probes are exactly as many as the step's large
eigenvalues.
