Laws of the estimates
---------------------

``python benchmarks/bench_bounds.py`` draws 2,000,000 sketches of one pair, with k = 100
at distance 10, and counts the estimates that miss by more than ``eps``. Below each
observed count is the count that each law gives.

==================  ====================  =========  =========  =========
``method``          ``bound``             eps = 0.3  eps = 0.5  eps = 0.7
==================  ====================  =========  =========  =========
``geometric_mean``  *observed*              109,203      8,084        600
``geometric_mean``  ``exact``               108,947      8,045        600
``geometric_mean``  ``moment``              621,182     60,812      5,700
``geometric_mean``  ``exponential``       1,683,559    498,058    108,974
``median``          *observed*              107,700      8,176        590
``median``          ``exact``               108,044      8,085        630
``mle``             *observed*               69,639      3,574        155
``mle``             ``inverse_gaussian``     68,790      3,253        119
``mle``             ``gamma``                69,264      1,967         36
``mle``             ``chernoff``            447,753     32,986      1,651
``mle``             ``gamma_chernoff``      435,839     19,139        476
``xi``              *observed*              114,157     10,145        835
``xi``              ``chernoff``            655,219     76,667      8,062
``xi``              ``theorem``           2,000,000  2,000,000  2,000,000
==================  ====================  =========  =========  =========

The exact laws agree with the counts to within two standard errors, and every bound
lies above them. The two approximate laws for ``mle`` fall short in the far tail, which
eats into the margin of the Chernoff bounds under them. Casey's theorem says nothing at
this size.
