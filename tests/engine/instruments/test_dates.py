"""The tables and array arithmetic that stand in for QuantLib's calendars, schedules and day counters."""

import subprocess
import sys
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from cva_engine.instruments import conventions
from cva_engine.instruments.calendars import calendar
from cva_engine.instruments.days import serial, year_fraction
from cva_engine.instruments.schedules import Rules, schedule
from cva_engine.instruments.standard import fx_spot_date, spot_date, swap_periods
from cva_engine.instruments.tenors import add_tenor, parse_tenor
from tests.engine import quantlib_trades as twins
from tests.engine.quantlib_trades import ADJUSTMENTS, CALENDARS, DAY_COUNTS, day

quick = settings(derandomize=True, deadline=None, max_examples=200)
# Month ends are where date rules differ, so half of the dates are drawn near one.
dates = st.dates(date(1950, 2, 1), date(2120, 1, 1))
dates |= st.builds(lambda drawn, back: drawn.replace(day=1) - timedelta(back), dates, st.integers(0, 4))
calendars = st.sampled_from([*conventions.CALENDARS, "LONDON+TARGET", "SOFR+TOKYO+ZURICH"])


@quick
@given(calendars, dates, st.integers(0, 30))
def test_business_days_are_quantlibs(name, start, lag):
    ours, theirs = calendar(name), twins.joint(*map(CALENDARS.get, name.split("+")))
    assert ours.after(serial(start), lag) == theirs.advance(day(start), lag, ql.Days).serialNumber()
    assert ours.before(serial(start), lag) == theirs.advance(day(start), -lag, ql.Days, ql.Preceding).serialNumber()
    for adjustment, rule in ADJUSTMENTS.items():
        assert ours.adjusted(adjustment)[serial(start)] == theirs.adjust(day(start), rule).serialNumber()


@quick
@given(dates, dates)
def test_day_counts_are_quantlibs(one, other):
    start, end = sorted([one, other])
    for name, counter in DAY_COUNTS.items():
        (ours,) = year_fraction(name, np.array([serial(start)]), np.array([serial(end)]))
        assert ours == pytest.approx(counter.yearFraction(day(start), day(end)), abs=1e-13)


@pytest.mark.parametrize("end_of_month", [False, True])
@pytest.mark.parametrize("stub", ["short_first", "long_first", "short_last", "long_last"])
@pytest.mark.parametrize("adjustment", ADJUSTMENTS)
def test_schedules_of_many_legs_are_quantlibs(adjustment, stub, end_of_month):
    draw, size = np.random.default_rng(1), 300
    first_month = np.datetime64("2019-01") + draw.integers(0, 120, size)
    months = np.stack([first_month, first_month + draw.choice([1, 2, 3, 6, 7, 12, 18, 24, 36], size)])
    offsets = np.where(draw.random(size) < 0.8, draw.integers(-5, 3, (2, size)), draw.integers(0, 18, (2, size)))
    starts, ends = (months.astype("M8[D]") + offsets).tolist()
    frequencies = draw.choice(list(conventions.MONTHS), size).tolist()
    rules = Rules("LONDON+TARGET", adjustment, stub, end_of_month)
    lengths = [np.array([*map(unit.get, frequencies)]) for unit in (conventions.MONTHS, conventions.WEEKS)]
    leg, begins, stops = schedule(rules, np.array([*map(serial, starts)]), np.array([*map(serial, ends)]), *lengths)
    for i in range(size):
        trade = {"start": starts[i], "end": ends[i], **rules._asdict()}
        expected = [date.serialNumber() for date in twins.schedule(trade, twins.MONTHS[frequencies[i]])]
        assert (begins[leg == i].tolist(), stops[leg == i].tolist()) == (expected[:-1], expected[1:]), trade


@quick
@given(calendars, dates, st.integers(1, 4000), st.sampled_from(["1M", "3M", "6M", "1Y"]))
def test_a_schedule_of_any_length_is_quantlibs(name, start, length, frequency):
    end, months = start + timedelta(length), conventions.MONTHS[frequency]
    _, begins, stops = schedule(Rules(name), np.array([serial(start)]), np.array([serial(end)]), np.array([months]))
    adjusted = calendar(name).adjusted("modified_following")
    assume(adjusted[serial(start)] < adjusted[serial(end)])
    expected = twins.schedule({"start": start, "end": end, "calendar": name}, months)
    assert [*begins, stops[-1]] == [date.serialNumber() for date in expected]


@pytest.mark.parametrize("name", conventions.INDICES)
def test_index_conventions_are_quantlibs(name):
    ours, theirs = conventions.INDICES[name], twins.INDICES[name].factory()
    assert (ours.currency, ours.fixing_lag) == (theirs.currency().code(), theirs.fixingDays())
    assert DAY_COUNTS[ours.day_count] == theirs.dayCounter()
    span = ql.Date(1, 1, 2000), ql.Date(1, 1, 2060)
    assert twins.joint(*map(CALENDARS.get, ours.calendar.split("+"))).holidayList(
        *span
    ) == theirs.fixingCalendar().holidayList(*span)
    assert conventions.INDICES[conventions.CURRENCIES[ours.currency].overnight_index].currency == ours.currency


@quick
@given(
    st.sampled_from([name for name in conventions.INDICES if not name.startswith(("BBSW", "EURIBOR1W"))]),
    st.dates(date(2019, 1, 1), date(2030, 1, 1)),
    st.sampled_from(["1W", "1M", "18M", "1Y3M", "3Y"]),
    st.integers(0, 2),
)
@example("SOFR", date(2025, 4, 10), "3Y", 2)  # ends on Good Friday, when the bond market is closed and banks are not
@example("SOFR", date(2025, 4, 18), "1M", 2)
@example("EURIBOR6M", date(2025, 4, 18), "18M", 0)
@example("CORRA", date(2025, 4, 17), "1Y", 1)
@example("CORRA", date(2025, 4, 17), "18M", 1)
def test_standard_swaps_have_the_dates_of_quantlibs_rate_helpers(name, today, tenor, lag):
    index, twin, period = conventions.INDICES[name], twins.INDICES[name].factory(), ql.PeriodParser.parse(tenor)
    known, days = twins.INDICES[name], twin.fixingCalendar()
    frequency = ql.EveryFourthWeek if known.currency == "MXN" else 12 // known.fixed_months
    if name == "CORRA" and period <= ql.Period("1Y"):
        frequency = ql.Once
    # QuantLib counts a term swap's lag from the business day after a holiday, so it trades on the one before.
    with twins.quantlib_market(today if index.overnight else days.adjust(day(today), ql.Preceding).ISO(), {}):
        if index.overnight:
            index = replace(index, payment_lag=lag)
            terms = {"paymentLag": lag, "endOfMonth": False, "paymentFrequency": frequency}
            helper = ql.OISRateHelper(index.spot_lag, period, 0.03, twin, **terms)
        else:
            fixed = frequency, ql.ModifiedFollowing, DAY_COUNTS.get(known.fixed_day_count, twin.dayCounter())
            unset = ql.QuoteHandle(), ql.Period(), ql.YieldTermStructureHandle()
            helper = ql.SwapRateHelper(0.03, period, days, *fixed, twin, *unset, index.spot_lag)
        spot = spot_date(index, today)
        for side, ours in enumerate(swap_periods(index, today, spot, [add_tenor(spot, parse_tenor(tenor))])):
            coupons = [ql.as_coupon(flow) for flow in helper.swap().leg(side)]
            assert ours.start.tolist() == [coupon.accrualStartDate() - day(today) for coupon in coupons]
            assert ours.end.tolist() == [coupon.accrualEndDate() - day(today) for coupon in coupons]
            assert ours.pay.tolist() == [coupon.date() - day(today) for coupon in coupons]
            assert ours.accrual == pytest.approx([coupon.accrualPeriod() for coupon in coupons], abs=1e-15)


@pytest.mark.parametrize(
    ("pair", "traded", "settled"),
    [
        ("EURUSD", "2024-07-02", "2024-07-05"),  # no spot date on Independence Day,
        ("EURGBP", "2024-07-02", "2024-07-05"),  # not even a cross's,
        ("EURUSD", "2024-07-03", "2024-07-05"),  # but it counts as the first day,
        ("EURGBP", "2024-07-03", "2024-07-05"),
        ("USDMXN", "2024-07-03", "2024-07-08"),  # unless the currency is Latin American
        ("USDCAD", "2024-07-02", "2024-07-03"),
        ("USDCAD", "2024-07-03", "2024-07-05"),
        ("EURCAD", "2024-06-28", "2024-07-03"),  # Canada Day is not counted
        ("EURUSD", "2024-04-30", "2024-05-03"),  # nor Labour Day
        ("EURUSD", "2026-06-20", "2026-06-23"),  # from a Saturday
        ("GBPJPY", "2024-04-25", "2024-04-30"),  # two London days, but Showa Day follows the first in Tokyo
        ("USDZAR", "2024-07-03", "2024-07-05"),
    ],
)
def test_the_fx_spot_date(pair, traded, settled):
    for first, second in (pair[:3], pair[3:]), (pair[3:], pair[:3]):
        assert fx_spot_date(first, second, date.fromisoformat(traded)) == date.fromisoformat(settled)


def test_spot_from_a_saturday_is_tuesday():
    assert spot_date(conventions.INDICES["EURIBOR6M"], date(2026, 6, 20)) == date(2026, 6, 23)


@quick
@given(dates, st.sampled_from(["3D", "1W", "1M", "18M", "1Y3M", "30Y"]))
def test_tenors_add_as_in_quantlib(start, tenor):
    assert day(add_tenor(start, parse_tenor(tenor))) == day(start) + ql.PeriodParser.parse(tenor)


@pytest.mark.parametrize("text", ["", "0M", "Y", "3M1Y", "1.5Y", "-1Y", "1Y\n", "٣M"])
def test_a_bad_tenor_is_refused(text):
    with pytest.raises(ValueError, match="tenor"):
        parse_tenor(text)


def test_trade_schemas_load_neither_quantlib_nor_jax():
    code = "import sys, cva_service.schemas.trades; assert not {'QuantLib', 'jax'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
