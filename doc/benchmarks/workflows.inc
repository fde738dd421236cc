The classifier, and neighbours under xi
---------------------------------------

``python benchmarks/bench_workflows.py`` uses Fashion-MNIST as float32. For ten times the
rows, each image gets nine copies that are moved by a pixel or two. Times are for ``fit``
plus the queries; ours on the smaller sets are the best of three.

**The classifier** labels the 10,000 test images by 5 neighbours, on an AMD Zen 2, AVX2.

===============================  =======  ======  ========  ======
Classifier                       Rows     Time    Accuracy  Memory
===============================  =======  ======  ========  ======
``L1NeighborsClassifier()``      60,000   1.0 s   86.17%    103 MB
The same, ``algorithm="exact"``  60,000   1.3 s   86.23%    98 MB
``KNeighborsClassifier(p=1)``    60,000   253 s
``L1NeighborsClassifier()``      600,000  6.4 s   86.34%    979 MB
===============================  =======  ======  ========  ======

scikit-learn is timed on 512 images and scaled up. On those, its labels equal the exact
search's.

**Under xi**, with ``algorithm="exact"``, 2,000 queries find their 10 exact neighbours among sketches of 256
components. scikit-learn's ``NearestNeighbors`` calls :func:`~skl1proj.metrics.xi_distance`
for each pair. It is timed on 50 queries and scaled up, at the best of its ball tree and
brute force on 1 and 2 threads: the tree on one.

======================  =======  ======  ======
Search                  Rows     Time    Memory
======================  =======  ======  ======
Ours, ``"xi"``          20,000   0.95 s  16 MB
scikit-learn            20,000   101 s
Ours, ``"xi"``          200,000  11 s    17 MB
======================  =======  ======  ======
