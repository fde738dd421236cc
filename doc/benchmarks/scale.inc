.. _benchmarks-scale:

Scale
-----

``python benchmarks/bench_scale.py`` runs ``CauchyRandomProjection`` with k = 256.

=====================================  =====  ======  ===========================
Data                                   Time   Memory  Over a tenth of the rows
=====================================  =====  ======  ===========================
Sparse, 100,000 × 2²⁴, 100 in a row    4.9 s  250 MB  9.1 times the time
Memory map, 250,000 × 4,096 (4.1 GB)   3.4 s  256 MB  9.3 times the time
=====================================  =====  ======  ===========================

Most of that memory is the sketches. The first projection pickles to 0.3 KB. The memory
map, which is in the page cache, goes at the speed of a bare matrix product. One thread
of ``CauchyAccumulator`` takes a million updates a second.

Repeated calls on one float64 row cost more once the matrix outgrows ``working_memory``,
here 1,024 MiB:

===========  ===  ===  ===  =====
Matrix, MiB  59   70   781  1,172
Time, ms     3.9  4.6  65   135
===========  ===  ===  ===  =====

**An estimate, not a measurement:** a billion rows of that memory map's width are 16 TB,
and their sketches 1 TB. At the rate above, sketching takes 7.5 core-hours. That is five
minutes on 100 cores, if storage delivers 60 GB/s; at 10 GB/s it is half an hour. A
query that scans every sketch then takes about a core-minute.
