Starting and stopping
---------------------

``python benchmarks/bench_startup.py`` starts new processes. ``import skl1proj`` adds
0.3 s to importing scikit-learn, and a result past the size limit is refused in 7 ms.

=========================  ===========  ================
First call                 Empty cache  A later process
=========================  ===========  ================
Exact search               3.7 s        0.2 s
Sketch search              9.6 s        0.3 s
``pairwise_xi_distances``  2.3 s        0.2 s
=========================  ===========  ================

``python benchmarks/bench_interrupt.py`` interrupts long searches, projections and
clusterings of the patches. Each stops within about 0.2 s.
