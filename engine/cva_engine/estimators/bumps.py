"""The paper's baselines: finite differences on common random numbers, of the price and of the adjoint gradient."""

import numpy as np

from cva_engine.core.arrays import Ints
from cva_engine.errors import Fault, InputError
from cva_engine.estimators.conditional import Conditional, Depth, no_greeks
from cva_engine.estimators.problem import Problem, Side
from cva_engine.market.greeks import Greeks
from cva_engine.simulation.sampling_plan import SamplingPlan


def bumped_greeks(
    problem: Problem,
    side: Side,
    plan: SamplingPlan,
    replicates: range,
    depth: Depth,
    *,
    columns: Ints,
    size: float,
    central: bool,
) -> Greeks:
    """The gradient in `columns` from bumps of the price; the Hessian's rows from bumps of the adjoint gradient.

    `size` is in each factor's reporting unit. Under plain sampling the default times move with a credit bump.
    """
    market, rows = problem.market, depth.rows(problem.market)

    def run(moved: Problem, differentiate: bool) -> Greeks:
        depth = Depth.GRADIENT if differentiate else Depth.PRICE
        return Conditional(moved, [side], plan, replicates, depth).greeks(side)

    base = run(problem, len(rows) > 0)
    out = no_greeks(market, depth, base.value)
    for column in np.union1d(columns, rows):
        step, in_rows = size * market.factors[column].unit, column in rows
        up = run(_bumped(problem, column, step), in_rows)
        down = run(_bumped(problem, column, -step), in_rows) if central else base
        out.gradient[:, column] = (up.value - down.value) / (step * (1 + central))
        if in_rows:
            out.hessian[:, np.searchsorted(rows, column)] = (up.gradient - down.gradient) / (step * (1 + central))
    square = out.hessian[:, :, rows]
    out.hessian[:, :, rows] = (square + square.mT) / 2
    return out


def _bumped(problem: Problem, column: int, step: float) -> Problem:
    market = problem.market
    values = market.values.copy()
    values[column] += step
    factor = market.factors[column]
    curves = [credit.curve for credit in market.credit.values() if column in credit.curve.columns]
    if any(curve.forward(values, curve.times).min() < -1e-12 for curve in curves):
        raise _too_large(f"a bump of {factor.name} makes a hazard rate negative")
    if factor.kind == "correlation" and not _positive_definite(values[market.columns("correlation")]):
        raise _too_large(f"a bump of {factor.name} leaves a matrix that is not positive definite")
    return problem.with_values(values)


def _positive_definite(correlations: np.ndarray) -> bool:
    matrix = np.eye(round((1 + np.sqrt(1 + 8 * len(correlations))) / 2))
    matrix[np.triu_indices_from(matrix, 1)] = correlations
    return bool(np.linalg.eigvalsh(matrix, UPLO="U")[0] > 0)


def _too_large(cause: str) -> InputError:
    return InputError(Fault(("simulation", "bump_bp"), f"{cause}: use a smaller bump, or the `conditional` estimator"))
