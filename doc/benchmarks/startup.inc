Starting and stopping
---------------------

``python benchmarks/bench_startup.py`` starts new processes. ``import skl1proj`` adds
0.4 s to importing scikit-learn, and a result past the size limit is refused in 1 ms.

=========================  ===========  ================
First call                 Empty cache  A later process
=========================  ===========  ================
Exact search               3.0 s        0.2 s
Approximate search         4.4 s        0.2 s
``pairwise_xi_distances``  1.3 s        0.1 s
=========================  ===========  ================

``python benchmarks/bench_interrupt.py`` interrupts long searches, projections and
clusterings of the patches. Each stops within about 0.3 s.
