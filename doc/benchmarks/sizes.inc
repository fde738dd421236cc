Certified sizes
---------------

``python benchmarks/bench_jl.py`` certifies ``SubGaussianBulkJL`` on 20,000 rows of
Fashion-MNIST at ``eps=0.2``, with 21 seeds. The median size is 186, found in 0.5 s.
That is 12 times smaller than the 2,285 of ``johnson_lindenstrauss_min_dim``, which
promises more: every pair, not 95% of them. Of 50,000 pairs of held-out rows, the worst
seed keeps 95.2%.

At 10,000 × 8,192 and k = 512, ``fit_transform`` with its report takes 0.95 of the time
of ``GaussianRandomProjection``, in float32 and in float64. Both spend most of it in the
same matrix product.
