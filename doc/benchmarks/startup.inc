Starting and stopping
---------------------

``python benchmarks/bench_startup.py`` starts new processes, on an AMD Zen 1, AVX2.
``import skl1proj`` adds 2 s to importing scikit-learn, and a result past the size limit
is refused in 2 ms.

=========================  ===========  ================
First call                 Empty cache  A later process
=========================  ===========  ================
Exact search               10 s         1.2 s
Approximate search         24 s         1.2 s
``pairwise_xi_distances``  3.8 s        1.1 s
=========================  ===========  ================

``python benchmarks/bench_interrupt.py`` interrupts long searches, projections and
clusterings of the patches. Each stops within about 0.3 s.
