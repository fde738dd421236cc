How do I use it on a PyTorch Hessian?
-------------------------------------

This section needs ``torch``. ``make recipes`` installs it and runs the code. The model is
a small network in float32, trained on handwritten digits.

>>> import torch
>>> from sklearn.datasets import load_digits
>>> from torch import nn
>>> from skl1proj import HutchinsonTrace
>>> X, y = load_digits(return_X_y=True)
>>> X, y = torch.tensor(X / 16, dtype=torch.float32), torch.tensor(y)
>>> _ = torch.manual_seed(0)
>>> model = nn.Sequential(nn.Linear(64, 24), nn.Tanh(), nn.Linear(24, 10))
>>> optimizer = torch.optim.Adam(model.parameters(), lr=0.02)
>>> for _ in range(50):
...     optimizer.zero_grad()
...     nn.functional.cross_entropy(model(X), y).backward()
...     optimizer.step()
>>> _ = model.eval()  # no dropout, and fixed batch statistics

A product with the Hessian is the gradient of the gradient, along a vector. Probes arrive
in float64, so convert them. Return the product in float32, as it was computed: its type
tells the estimator how much rounding to expect.

>>> def hessian(parameters, X, y):
...     """Return the product with the loss's Hessian, and its dimension."""
...     parameters = list(parameters)
...     loss = nn.functional.cross_entropy(model(X), y)
...     parts = torch.autograd.grad(loss, parameters, create_graph=True)
...     gradient = torch.cat([part.ravel() for part in parts])
...     def product(v):
...         v = torch.tensor(v, dtype=gradient.dtype, device=gradient.device)
...         parts = torch.autograd.grad(gradient, parameters, v, retain_graph=True)
...         return torch.cat([part.ravel() for part in parts]).cpu().numpy()
...     return product, len(gradient)

This network is small enough to check: ``n`` products give the exact trace.

>>> product, n = hessian(model.parameters(), X, y)
>>> whole = HutchinsonTrace(eps=0.05, random_state=0).fit(product, n=n)
>>> exact = HutchinsonTrace(n).fit(product, n=n).trace_
>>> whole.interval_[0] < exact < whole.interval_[1], whole.n_matvecs_ < n / 5
(True, True)

**Layer by layer.** Pass one layer's parameters to get its block of the Hessian. The
blocks' traces add up to the whole.

>>> traces = []
>>> for layer in (model[0], model[2]):
...     block, size = hessian(layer.parameters(), X, y)
...     traces.append(HutchinsonTrace(eps=0.05, random_state=0).fit(block, n=size).trace_)
>>> abs(sum(traces) / exact - 1) < 0.05
True

**On minibatches.** If the data is too large for one product, draw a fresh minibatch in
each call. That gives only the plain trace, and its interval includes the minibatches'
noise.

>>> def noisy(v):
...     rows = torch.randint(len(X), (128,))
...     return hessian(model.parameters(), X[rows], y[rows])[0](v)
>>> rough = HutchinsonTrace(eps=0.1, random_state=0).fit(noisy, n=n)
>>> rough.method_, abs(rough.trace_ - exact) < 4 * rough.stderr_
('hutchinson', True)

**The spectrum.** A Hessian usually has negative eigenvalues, as this one does. So a
damped log-determinant needs a ``shift`` that outweighs them, and must not set
``assume_semidefinite``.

>>> from skl1proj.trace import spectral_density
>>> points, density, stderr = spectral_density(product, n=n, random_state=0)
>>> bool(abs(points[density.argmax()]) < 0.01 * points.max())  # most are near zero
True
>>> HutchinsonTrace(function="log", shift=1e-4, random_state=0).fit(product, n=n)
Traceback (most recent call last):
ValueError: function='log' needs a positive definite A, but A + 0.0001 I is indefinite...
