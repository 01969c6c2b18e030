"""The fit of a stochastic intensity, against a brute-force simulation of standard CDS and against refits."""

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

from cva_engine.errors import InputError
from cva_engine.market.greeks import Greeks
from cva_engine.models.credit.intensity import Intensity, grid
from cva_engine.models.credit.intensity_fit import fit_scale
from tests.engine.default_intensity import RATE, market, paths
from tests.engine.default_quadrature import cumulative_hazard, differences

TODAY = ql.Date(10, 7, 2024)


def years(day):
    return (day - TODAY) / 365


def bootstrap(quotes):
    """QuantLib's curve, and each contract's coupons as (start, end, payment) in years."""
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = TODAY
        discount = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, RATE, ql.Actual365Fixed()))
        terms = (0, ql.WeekendsOnly(), ql.Quarterly, ql.Following, ql.DateGeneration.CDS2015, ql.Actual360(), 0.4)
        isda = (True, True, ql.Date(), ql.Actual360(True), True, ql.CreditDefaultSwap.ISDA)
        helpers = [ql.SpreadCdsHelper(spread, ql.Period(tenor), *terms, discount, *isda) for tenor, spread in quotes]
        curve = ql.PiecewiseFlatHazardRate(TODAY, helpers, ql.Actual365Fixed())
        times = np.array([years(day) for day in curve.dates()[1:]])
        zeros = -np.log([curve.survivalProbability(t) for t in times]) / times
    contracts = []
    for tenor, _ in quotes:
        end = ql.cdsMaturity(TODAY, ql.Period(tenor), ql.DateGeneration.CDS2015)
        rules = (ql.WeekendsOnly(), ql.Following, ql.Unadjusted, ql.DateGeneration.CDS2015, False)
        contracts.append(np.array([years(day) for day in ql.Schedule(TODAY, end, ql.Period("3M"), *rules)]))
    return times, zeros, contracts


def par_spread(schedule, dates, survival, discount):
    """Quarterly ACT/360 premiums, with the accrual paid on default and the accrual before today rebated."""
    losses = (-np.diff(survival) * (discount[:, 1:] + discount[:, :-1]) / 2).mean(axis=0)
    middles = (dates[1:] + dates[:-1]) / 2
    live = middles < schedule[-1]
    accrued = middles - schedule[np.searchsorted(schedule, middles) - 1]
    coupons = np.diff(schedule) @ (survival * discount).mean(axis=0)[np.searchsorted(dates, schedule[1:])]
    return 0.6 * losses[live].sum() / ((coupons + (accrued * losses)[live].sum() + schedule[0]) * 365 / 360)


def simulated_spreads(quotes, intensity, count=2**15, fitted_to=None):
    """Par spreads of the standard contracts: simulated, and on the deterministic curve by the same sums."""
    times, zeros, contracts = bootstrap(quotes)
    scale = (times, fit_scale(market(times, zeros), fitted_to or intensity).market.values[5:])
    resets = grid(times[-1])
    dates = np.unique(np.concatenate([resets[:-1], np.arange(0, times[-1], 1 / 12), *(c[1:] for c in contracts)]))
    dates = dates[dates <= contracts[-1][-1]]
    factor, discount = paths(intensity, 0.05, resets[:-1], dates, count)
    survival = np.exp(-np.exp(factor) @ np.diff(cumulative_hazard(scale, np.minimum(resets[:, None], dates)), axis=0))
    curve = np.exp(-cumulative_hazard((times, zeros), dates))[None], np.exp(-RATE * dates)[None]
    return (np.array([par_spread(c, dates, *legs) for c in contracts]) for legs in ((survival, discount), curve))


RISING = [("1Y", 0.01), ("3Y", 0.016), ("5Y", 0.021), ("10Y", 0.026)]
DISTRESSED = [("1Y", 0.28), ("2Y", 0.24), ("5Y", 0.2)]


@pytest.mark.parametrize(
    ("quotes", "dynamics"),
    [(RISING, (0.6, 0.2, 0.8)), (RISING, (0.6, 0.2, -0.8)), (RISING, (0.4, 0.0, 0.5)), (DISTRESSED, (0.8, 0.5, 0.6))],
)
def test_standard_cds_reprice_in_a_brute_force_simulation(quotes, dynamics):
    simulated, deterministic = simulated_spreads(quotes, Intensity("C", *dynamics))
    assert deterministic == pytest.approx([spread for _, spread in quotes], rel=6e-4)
    assert simulated == pytest.approx(deterministic, rel=4e-4)


def test_a_fit_that_ignores_the_correlation_does_not_reprice():
    simulated, deterministic = simulated_spreads(
        RISING, Intensity("C", 0.6, 0.2, 0.8), fitted_to=Intensity("C", 0.6, 0.2, 0.0)
    )
    assert abs(simulated[-1] / deterministic[-1] - 1) > 0.02


def test_the_scale_tends_to_the_deterministic_curve():
    base = market([1.0, 3.0, 7.0], [0.02, 0.03, 0.035])
    gaps = [
        np.abs(fit_scale(base, Intensity("C", volatility, 0.1, 0.5)).market.values - base.values).max()
        for volatility in (1e-3, 1e-5, 0.0)
    ]
    assert gaps[0] == pytest.approx(100 * gaps[1], rel=0.05)
    assert 1e-7 < gaps[0] < 1e-5
    assert gaps[2] < 1e-15


@pytest.mark.parametrize(("reversion", "zeros"), [(0.05, [0.02, 0.04]), (0.0, [0.9, 0.7]), (-0.03, [0.01, 0.02])])
def test_converted_greeks_agree_with_refits(reversion, zeros):
    base, intensity = market([1.3, 4.2], zeros, reversion), Intensity("C", 0.7, 0.15, 0.7)
    generator, size = np.random.default_rng(3), len(base.values)
    slope, bend = generator.normal(size=size), generator.normal(size=(size, size))
    bend = bend + bend.T
    fit = fit_scale(base, intensity)

    def price(values):
        move = fit_scale(base.with_values(values), intensity).market.values - fit.market.values
        return slope @ move + move @ bend @ move / 2

    _, gradient, hessian = differences(price, base.values, np.full(size, 1e-4))
    for rows in (np.arange(size), base.columns("credit"), np.arange(0)):
        greeks = fit.convert(Greeks(np.zeros(1), slope[None], rows, bend[None, rows]))
        assert greeks.gradient[0] == pytest.approx(gradient, rel=1e-6, abs=1e-8)
        assert greeks.hessian[0] == pytest.approx(hessian[rows], rel=1e-4, abs=1e-5)


def test_a_name_that_cannot_default_has_a_zero_scale_and_its_one_sided_delta():
    base, intensity = market([1.0, 5.0], [0.0, 0.0]), Intensity("C", 0.6, 0.1, 0.5)
    fit = fit_scale(base, intensity)
    assert not fit.market.values[5:].any()
    assert fit.warnings == ()
    greeks = fit.convert(Greeks(np.zeros(1), np.eye(7)[6:], np.arange(5, 7), np.zeros((1, 2, 7))))
    bumped = fit_scale(market([1.0, 5.0], [1e-7, 1e-7]), intensity).market.values[6]
    assert greeks.gradient[0, 5:].sum() == pytest.approx(bumped / 1e-7, rel=1e-5)
    assert np.isfinite(greeks.hessian).all()


def test_a_stretch_that_needs_a_negative_scale_gets_zero_and_a_warning():
    fit = fit_scale(market([3.0, 5.0, 10.0], [0.05, 0.03, 0.04]), Intensity("C", 0.6, 0.1, 0.0))
    levels = fit.market.credit["C"].curve.forward(fit.market.values, np.array([3.0, 5.0, 10.0]))
    assert levels[1] == pytest.approx(0, abs=1e-15)
    assert len(fit.warnings) == 1
    assert "credit/C/5Y" in fit.warnings[0]


def test_a_long_dense_curve_is_fitted_without_mean_reversion():
    times = np.linspace(0.3, 50, 40)
    fit = fit_scale(market(times, np.linspace(0.02, 0.04, 40)), Intensity("C", 1.0, 0.0, 0.5))
    assert (np.diff(fit.market.values[5:] * times) > 0).all()
    assert fit.warnings == ()


def test_a_curve_out_of_reach_of_the_dynamics_is_a_fault():
    with pytest.raises(InputError, match="lower `volatility`") as raised:
        fit_scale(market([10.0, 11.0], [0.01, 0.4]), Intensity("C", 2.0, 0.0, 0.0))
    assert raised.value.faults[0].location == ("model", "credit", "C")


def test_the_grid_starts_at_zero_and_only_grows_with_the_horizon():
    longest = grid(100.0)
    assert longest[[0, 8, 24, 44, -1]].tolist() == [0, 2, 10, 30, 100]
    for horizon in (0.01, 2.0, 2.1, 30.0, 31.0):
        times = grid(horizon)
        assert times[-2] < horizon <= times[-1]
        assert times.tolist() == longest[: len(times)].tolist()


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(1e-5, 3), st.floats(0.5, 2), st.floats(0, 1), st.floats(0, 5), st.floats(-1, 1))
def test_the_fit_is_positive_and_its_conversion_finite(hazard, growth, volatility, reversion, correlation):
    zeros = hazard * np.array([1, (1 + 4 * growth) / 5, (1 + 14 * growth) / 15])
    fit = fit_scale(market([1.0, 5.0, 15.0], zeros), Intensity("C", volatility, reversion, correlation))
    assert (np.diff(fit.market.values[5:] * [1, 5, 15], prepend=0) > 0).all()
    greeks = fit.convert(Greeks(np.zeros(1), np.ones((1, 8)), np.arange(8), np.zeros((1, 8, 8))))
    assert np.isfinite(greeks.gradient).all()
    assert np.isfinite(greeks.hessian).all()
