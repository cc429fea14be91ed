"""Histories from Python, on one lump with u' + u = load, whose response has closed forms."""

import warnings
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

from mpi4py import MPI

import numpy as np
import pandas as pd
import pytest
import ufl
from dolfinx import fem, mesh
from scipy.integrate import quad

import thermalblock_rb as rb

pytestmark = pytest.mark.filterwarnings("error::thermalblock_rb.CurvedLoadWarning")
NAMES = ("current", "volts", "amps", "offset", "heat")


@pytest.fixture(scope="module")
def lump():
    domain = mesh.create_unit_interval(MPI.COMM_SELF, 1)
    space = fem.functionspace(domain, ("Lagrange", 1))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    constants = {name: fem.Constant(domain, 1.0) for name in NAMES}
    current, volts, amps, offset, heat = constants.values()
    problem = rb.Problem(
        u * v * ufl.dx,
        (current**2 + volts * amps + abs(offset) + heat) * v * ufl.dx,
        parameters={name: rb.Parameter(each, -2, 2) for name, each in constants.items()},
        outputs={"u": v * ufl.dx},
        m=u * v * ufl.dx,
    )
    return rb.reduce(problem, times=(0.1, 10), validation=8)


def run(model, t, substeps=1, **series):
    return model.simulate(t, dict.fromkeys(NAMES, 0.0) | series, substeps=substeps)


def response(load, end):
    """From the steady state at 0, by the convolution with exp(-t)."""
    return load(0) * np.exp(-end) + quad(lambda s: np.exp(s - end) * load(s), 0, end)[0]


CURVES = {
    "a square": ({"current": [0, 1]}, lambda t: (t / 10) ** 2, 525),
    "a square that ends as it began": ({"current": [-1, 1]}, lambda t: (t / 5 - 1) ** 2, 1050),
    "a product": ({"volts": [0, 1], "amps": [2, 1]}, lambda t: t / 10 * (2 - t / 10), 525),
    "a kink": ({"offset": [-1, 1]}, lambda t: abs(t / 5 - 1), 1050),
}


@pytest.mark.parametrize("name", CURVES)
def test_a_curved_load_warns_and_the_proposed_substeps_follow_it(lump, name):
    series, load, substeps = CURVES[name]
    with pytest.warns(rb.CurvedLoadWarning, match=rf"t = 0 to 10 .* substeps={substeps} ") as told:
        straight = run(lump, [0, 10], **series)
    assert told[0].filename == __file__
    chord = response(lambda t: np.interp(t, [0, 10], [load(0), load(10)]), 10)
    assert straight.outputs["u"][-1] == pytest.approx(chord, abs=1e-9)

    followed = run(lump, [0, 10], substeps, **series)
    assert followed.times.tolist() == [0, 10]
    assert followed.outputs["u"] == pytest.approx([load(0), response(load, 10)], abs=1e-6)
    (field,) = lump.reconstruct(followed, times=[4.0])
    assert field.x.array == pytest.approx(response(load, 4), abs=1e-6)


def test_too_few_substeps_still_warn(lump):
    with pytest.warns(rb.CurvedLoadWarning, match=r"about 0\.25% of the load's range"):
        run(lump, [0, 10], 10, current=[0, 1])


@pytest.mark.parametrize(
    ("t", "series"),
    [
        ([0, 1, 1, 2], {"current": [0, 0, 2, 2]}),
        ([0, 1, 2], {"volts": [0.1, 0.7, 0.7], "amps": [0.3, 0.3, 1.9]}),
        ([0, 1], {"offset": [0.3, 1.7], "heat": [-1, 2], "current": 1.5}),
        (np.linspace(0, 10, 2001), {"current": np.linspace(0, 1, 2001)}),
    ],
    ids=["jumps", "one factor at a time", "beside the kink", "close rows"],
)
def test_straight_loads_do_not_warn_and_are_not_cut(lump, t, series):
    plain, cut = run(lump, t, **series), run(lump, t, 10**9, **series)
    assert np.array_equal(plain.outputs["u"], cut.outputs["u"])


def test_substeps_keep_the_rows_and_the_jumps_at_any_start(lump):
    t, current = np.array([0, 1, 1, 2, 4]), [0, 2, 1, 1, 0]

    def load(s):
        return (2 * s) ** 2 if s < 1 else np.interp(s, [2, 4], [1, 0]) ** 2

    exact = [response(load, end) for end in t]
    for start in (0, 1.7e9):
        found = run(lump, start + t, 600, current=current)
        assert found.outputs["u"] == pytest.approx(exact, abs=4e-6)
        assert found.error_bound.shape == found.output_bounds["u"].shape == t.shape


@pytest.mark.parametrize(
    ("substeps", "words"), [(0, "at least 1"), (2.5, "whole number"), (10**7, "at most 4,000,000")]
)
def test_bad_substeps(lump, substeps, words):
    with pytest.raises(rb.InputError, match=words):
        run(lump, [0, 1], substeps, current=[0, 1])


def test_verify_compares_like_with_like(lump):
    assert rb.verify(lump, samples=1).ok


BERLIN = ZoneInfo("Europe/Berlin")
# Half a second before the clocks go forward, then 0.5 and 2 seconds later.
MOMENTS = [datetime(2026, 3, 29, 0, 59, 59, 500_000) + timedelta(seconds=s) for s in (0, 0.5, 2)]
TIMES = {
    "datetime64": np.array(MOMENTS, dtype="datetime64[ns]"),
    "timedelta64": np.array([0, 500, 2000], dtype="timedelta64[ms]"),
    "datetime": MOMENTS,
    "timedelta": [moment - MOMENTS[0] for moment in MOMENTS],
    "a zone": [moment.replace(tzinfo=UTC).astimezone(BERLIN) for moment in MOMENTS],
    "an index": pd.DatetimeIndex(MOMENTS),
    "a series with a zone": pd.Series(pd.DatetimeIndex(MOMENTS, tz=UTC).tz_convert(BERLIN)),
    "an index of durations": pd.to_timedelta([0, 0.5, 2], unit="s"),
    "an empty mask": np.ma.array([0, 0.5, 2], mask=False),
}


@pytest.mark.parametrize("kind", TIMES)
def test_dates_and_durations_count_in_seconds(lump, kind):
    found = run(lump, TIMES[kind], heat=[0, 0.5, 2])
    assert found.times.tolist() == [0, 0.5, 2]
    assert found.outputs["u"][-1] == pytest.approx(1 + np.exp(-2), abs=1e-9)


def test_dates_keep_their_resolution(lump):
    stamps = pd.to_datetime([1772409570_000000001, 1772409570_000000004], utc=True)
    assert run(lump, stamps).times.tolist() == [0, 3e-9]
    months = np.array(["2024-02", "2024-03"], dtype="datetime64[M]")
    for t in (months, [date(2024, 2, 1), date(2024, 3, 1)]):
        assert run(lump, t).times.tolist() == [0, 29 * 86400]


@pytest.mark.parametrize(
    ("t", "heat", "words"),
    [
        ([0, 1, 2], np.ma.array([0, 1, 0], mask=[0, 1, 0]), "entry 1 of heat is masked"),
        (np.ma.array([0, 1, 2], mask=[0, 1, 0]), 0, "entry 1 of t is masked"),
        ([0, np.ma.masked, 2], 0, "entry 1 of t is masked"),
        (np.ma.array(TIMES["datetime64"], mask=[0, 0, 1]), 0, "entry 2 of t is masked"),
        (np.array(["2026-03-01", "NaT"], dtype="datetime64[s]"), 0, "entry 1 of t is nan"),
        (np.array([0, 1], dtype="timedelta64[M]"), 0, "no fixed length"),
        ([TIMES["a zone"][0], MOMENTS[1]], 0, "entry 1 of t has no time zone"),
        ([0, np.timedelta64(1, "ms"), 2.5], 0, "not a number"),
        (["0", "1"], 0, "array of numbers"),
    ],
)
def test_times_and_series_with_gaps_are_refused(lump, t, heat, words):
    with pytest.raises(rb.InputError, match=words):
        run(lump, t, heat=heat)


def test_a_field_is_asked_for_by_duration_and_not_by_date(lump):
    found = run(lump, MOMENTS, heat=[0, 0.5, 2])
    (field,) = lump.reconstruct(found, times=[timedelta(seconds=1)])
    assert field.x.array == pytest.approx(np.exp(-1), abs=1e-9)
    with pytest.raises(rb.InputError, match=r"holds dates: .*run\.times"):
        lump.reconstruct(found, times=MOMENTS[1:])


def test_a_series_whose_labels_differ_from_the_times_warns(lump):
    stamps = pd.date_range("2026-03-01", periods=3, freq="min")
    heat = pd.Series([0.0, 0.5, 1.0], stamps)
    backwards = pd.DataFrame({"t": [2.0, 1.0, 0.0], "heat": heat.to_numpy()})
    for t, series in (
        (stamps, heat[::-1]),
        (stamps, heat.shift(freq="10min")),
        (backwards.t.sort_values(), backwards.heat),
    ):
        with pytest.warns(UserWarning, match="labels of the Series 'heat' differ"):
            run(lump, t, heat=series)
    with warnings.catch_warnings(action="error"):
        run(lump, stamps, heat=heat)
        run(lump, pd.Index([0, 10, 20]), heat=backwards.heat)


@pytest.mark.parametrize("query", ["solve", "gradients", "simulate"])
def test_a_warning_points_at_the_callers_line(lump, query):
    heat = pd.Series([0.0, 0.5, 1.0])
    values = dict.fromkeys(NAMES, 0.0) | {"heat": heat, "amps": heat[::-1]}
    arguments = ([0, 1, 2], values) if query == "simulate" else (values,)
    with pytest.warns(UserWarning, match="paired by place") as caught:
        getattr(lump, query)(*arguments)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_missing_stamp_among_zoned_ones_is_called_missing(lump):
    with pytest.raises(rb.InputError, match="entry 1 of t is missing"):
        run(lump, pd.to_datetime(["2026-03-01", None, "2026-03-02"], utc=True), heat=0.0)


def test_the_warning_proposes_no_more_substeps_than_fit(lump):
    t = np.arange(20_001.0)
    with pytest.warns(rb.CurvedLoadWarning, match="The most that fit, substeps=199 "):
        run(lump, t, current=t % 2)
