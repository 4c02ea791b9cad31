"""Fit one Python toolbox to a record, and save its free runs on others. systems.py runs this.

Usage: toolboxes.py sysidentpy|jax-sysid ORDER TRAIN.csv TEST.csv...
Each is set up as in the nonlinear example of its README, with the order or the lags that the
record's literature uses. Each test's first 50 rows give the start.
"""

import importlib
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from common import Array

START = 50
Predictor = Callable[[Array, Array], Array]


def sysidentpy(order: int, u: Array, y: Array) -> Predictor:
    """Fit a cubic NARX model by forward regression, with its size chosen by AIC."""
    model = importlib.import_module("sysidentpy.model_structure_selection").FROLS(
        order_selection=True,
        n_info_values=20,
        ylag=order,
        xlag=order,
        info_criteria="aic",
        estimator=importlib.import_module("sysidentpy.parameter_estimation").LeastSquares(),
        basis_function=importlib.import_module("sysidentpy.basis_function").Polynomial(degree=3),
    )
    model.fit(X=u, y=y)

    def predict(u: Array, y: Array) -> Array:
        first = START - model.max_lag
        return np.vstack([y[:first], model.predict(X=u[first:], y=y[first:START])])

    return predict


def jax_sysid(order: int, u: Array, y: Array) -> Predictor:
    """Fit a linear state space plus two layers of five sigmoids, by Adam and then L-BFGS."""
    jax = importlib.import_module("jax")
    scales = [(values.mean(), values.std()) for values in (u, y)]

    def rate(x: Any, u: Any, params: Any) -> Any:  # noqa: ANN401 (JAX arrays)
        p = params
        return p[0] @ x + p[1] @ u + p[5] @ jax.nn.sigmoid(p[3] @ x + p[4] @ u + p[6]) + p[7]

    def output(x: Any, u: Any, params: Any) -> Any:  # noqa: ANN401
        p = params
        return p[2] @ x + p[9] @ jax.nn.sigmoid(p[8] @ x + p[10]) + p[11]

    def scaled(values: Array, which: int) -> Array:
        return np.asarray((values - scales[which][0]) / scales[which][1])

    n, draw = order, np.random.default_rng(0).standard_normal
    sizes = [(0.1, (n, 1)), (0.1, (1, n)), (0.1, (5, n)), (0.5, (5, 1)), (0.5, (n, 5)), (0, (5,)), (0, (n,))]
    sizes += [(0.5, (5, n)), (0.5, (1, 5)), (0, (5,)), (0, (1,))]
    model = importlib.import_module("jax_sysid.models").Model(n, 1, 1, jax.jit(rate), jax.jit(output))
    model.init(params=[0.5 * np.eye(n), *(size * draw(shape) for size, shape in sizes)])
    model.loss(rho_x0=1e-4, rho_th=1e-4)
    model.optimization(adam_epochs=1000, lbfgs_epochs=1000, iprint=-1)
    model.fit(scaled(y, 1), scaled(u, 0))

    def predict(u: Array, y: Array) -> Array:
        start = model.learn_x0(scaled(u[:START], 0), scaled(y[:START], 1))
        return np.asarray(model.predict(start, scaled(u, 0))[0] * scales[1][1] + scales[1][0])

    return predict


def main(toolbox: str, order: str, train: str, *tests: str) -> None:
    """Print the seconds of the fit, and then the rms error on each test."""
    records = [np.loadtxt(path, delimiter=",", skiprows=1) for path in (train, *tests)]
    start = time.perf_counter()
    fit = sysidentpy if toolbox == "sysidentpy" else jax_sysid
    predict = fit(int(order), records[0][:, 1:2], records[0][:, 2:3])
    seconds = time.perf_counter() - start
    misses = [(predict(rows[:, 1:2], rows[:, 2:3]) - rows[:, 2:3])[START:] for rows in records[1:]]
    print("\n", seconds, *(np.sqrt(np.mean(miss**2)) for miss in misses))


if __name__ == "__main__":
    main(*sys.argv[1:])
