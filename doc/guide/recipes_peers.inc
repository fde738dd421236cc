With other packages
-------------------

These need ``umap-learn``, ``imbalanced-learn`` and ``scanpy``. ``make recipes`` installs
them and runs this section.

>>> import numpy as np
>>> from sklearn.datasets import load_digits
>>> from sklearn.manifold import trustworthiness
>>> from skl1proj import L1NeighborsTransformer
>>> X, y = load_digits(n_class=3, return_X_y=True)

UMAP
~~~~

It takes the neighbours as arrays, and counts a row among its own. It then warns that it
cannot ``transform`` new rows.

>>> from umap import UMAP
>>> search = L1NeighborsTransformer(n_neighbors=15, random_state=0).fit(X)
>>> distances, indices = search.kneighbors(X)
>>> points = UMAP(
...     n_neighbors=15,
...     metric="manhattan",
...     precomputed_knn=(indices, distances),
...     random_state=0,
... ).fit_transform(X)
>>> print(f"{trustworthiness(X, points, metric='manhattan'):.1f}")  # 1 is the best
1.0

pynndescent
~~~~~~~~~~~

It comes with UMAP, and both take :func:`~skl1proj.metrics.xi_distance` as the metric of
sketches. Here it finds the distances that the exact search does.

>>> from pynndescent import NNDescent
>>> from skl1proj import XiMetricTransformer
>>> from skl1proj.metrics import xi_distance
>>> sketches = XiMetricTransformer(32, random_state=0).fit_transform(np.float32(X))
>>> index = NNDescent(sketches, metric=xi_distance, n_neighbors=15, random_state=0)
>>> exact = L1NeighborsTransformer(15, metric="xi").fit(sketches).kneighbors(sketches)[0]
>>> print(np.isclose(index.neighbor_graph[1], exact, rtol=1e-4).mean() > 0.9)
True

SMOTE
~~~~~

It takes the search itself. Ask for one more neighbour, since it drops the row's own
place.

>>> from imblearn.over_sampling import SMOTE
>>> rare = y == 0
>>> smote = SMOTE(k_neighbors=L1NeighborsTransformer(6, random_state=0), random_state=0)
>>> X_even, y_even = smote.fit_resample(X, rare)
>>> np.bincount(rare), np.bincount(y_even)
(array([359, 178]), array([359, 359]))

scanpy
~~~~~~

It takes the search as ``transformer``, and reads ``n_neighbors`` from it.
``use_rep="X"`` keeps it from searching principal components instead of the data.

>>> import scanpy as sc
>>> cells = sc.AnnData(X)
>>> search = L1NeighborsTransformer(n_neighbors=15, random_state=0)
>>> sc.pp.neighbors(cells, use_rep="X", transformer=search)
>>> cells.obsp["distances"][0].data[:4]
array([ 0., 54., 60., 62.])
>>> sc.tl.umap(cells, random_state=0)
>>> cells.obsm["X_umap"].shape
(537, 2)
