.. _benchmarks-scale:

Scale
-----

``python benchmarks/bench_scale.py`` runs ``CauchyRandomProjection`` with k = 256.

=====================================  =====  ======  ===========================
Data                                   Time   Memory  Over a tenth of the rows
=====================================  =====  ======  ===========================
Sparse, 100,000 × 2²⁴, 100 in a row    3.2 s  250 MB  9.6 times the time
Memory map, 250,000 × 4,096 (4.1 GB)   2.5 s  256 MB  9.9 times the time
=====================================  =====  ======  ===========================

Most of that memory is the sketches. The first projection pickles to 0.3 KB. The memory
map, which is in the page cache, goes at 98% of the speed of a bare matrix product. One
thread of ``CauchyAccumulator`` takes 3 million updates a second.

**An estimate, not a measurement:** a billion rows of that memory map's width are 16 TB,
and their sketches 1 TB. At the rate above, sketching takes 5.5 core-hours. That is a
few minutes on 100 cores, if storage delivers 80 GB/s; at 10 GB/s it is half an hour.
A query then scans every sketch, for about a core-minute.
