import numpy as np
import pytest
from braggplan.engine.optimize.lbfgs import minimize
from scipy import optimize


def test_it_finds_the_bottom_of_rosenbrocks_valley():
    def function(x):
        return float(optimize.rosen(x.astype(float))), optimize.rosen_der(x).astype(np.float32)

    x, value = minimize(function, np.full(6, 0.3), 500, tolerance=0)
    assert x == pytest.approx(1, abs=1e-3)
    assert value < 1e-6


def test_squared_weights_reach_the_non_negative_least_squares():
    random = np.random.default_rng(0)
    matrix, wanted = random.uniform(size=(60, 25)), random.uniform(size=60)

    def function(roots):
        residual = matrix @ roots**2 - wanted
        return residual @ residual, (4 * roots * (matrix.T @ residual)).astype(np.float32)

    values = []
    roots, value = minimize(function, np.full(25, 0.2), 500, 1e-9, lambda _, v: values.append(v))
    expected, norm = optimize.nnls(matrix, wanted)
    assert value == pytest.approx(norm**2, rel=1e-5)
    assert roots**2 == pytest.approx(expected, abs=1e-3)
    assert values == sorted(values, reverse=True)
