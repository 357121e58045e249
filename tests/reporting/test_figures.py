"""Each figure draws the numbers it was given."""

import io
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from matplotlib.image import imread

from fcuc.dynamics.criteria import Criteria
from fcuc.dynamics.outcome import Outcome, Status
from fcuc.errors import InputError
from fcuc.grid.plants import Battery
from fcuc.reporting.content import Sampling
from fcuc.reporting.figures import accuracy, dispatch, maps, sampling, security, sweeps
from fcuc.reporting.figures.canvas import _render, literal, save_figure, svg_bytes
from fcuc.reporting.figures.trajectories import Response, bus_frequencies, model_responses
from tests.reporting.made_up import (
    full_content,
    make_forecast,
    make_schedule,
    make_trajectory,
    small_content,
    stable,
    with_outcomes,
    with_rows,
    with_verification,
)

pytestmark = pytest.mark.filterwarnings("error")

CONTENT = small_content()
GRID, FORECAST, PLAN = CONTENT.grid, CONTENT.forecast, CONTENT.plan
NAN = np.nan


def points(figure, label):
    (line,) = [line for axes in figure.axes for line in axes.lines if line.get_label() == label]
    return line.get_xydata()


def test_a_milder_row_never_stands_in_for_an_unstable_period():
    plan = with_outcomes(PLAN, {1: stable(58.8), 5: Outcome(Status.ANGLE), 8: stable(59.05)})
    figure = security.nadir_by_period(FORECAST, [plan])
    np.testing.assert_equal(
        points(figure, "Schedule, simulated"), [[1, 58.8], [2, NAN], [3, 59.05]]
    )
    ((period, height),) = points(figure, "Schedule, unstable or no result")
    assert period == 2
    assert figure.axes[0].get_ylim()[0] < height < 58.8


def test_rocof_is_the_steepest_of_each_period():
    plan = with_outcomes(
        PLAN, {2: stable(59.5, 0.9), 3: Outcome(Status.ANGLE), 4: stable(59.5, 0.8)}
    )
    figure = security.rocof_by_period(FORECAST, [with_verification(plan, limits=Criteria(59, 0.5))])
    assert points(figure, "Schedule")[:2, 1].tolist() == [0.9, 0.8]
    assert points(figure, "Limit, 0.5 Hz/s")[0, 1] == 0.5


def test_the_heat_map_marks_failures_at_their_period_and_unit():
    plan = with_rows(with_outcomes(PLAN, {2: stable(58.5), 3: Outcome(Status.ANGLE)}), range(8))
    figure = maps.nadir_map(GRID, FORECAST, plan)
    assert points(figure, "Breaks a limit").tolist() == [[1, 2]]
    assert points(figure, "Unstable or no result").tolist() == [[2, 0]]
    nadirs, _, unsimulated = (image.get_array() for image in figure.axes[0].images)
    assert nadirs[2, 0] == 58.5
    assert np.argwhere(~unsimulated.mask).tolist() == [[2, 2]]


def test_curtailment_lies_between_delivered_and_available_wind():
    figure = dispatch.load_and_wind(FORECAST, PLAN.schedule)
    (band,) = [p.get_data() for p in figure.axes[0].patches if p.get_label() == "Wind curtailed"]
    assert (band.values > band.baseline).any()
    np.testing.assert_allclose(band.values, FORECAST.wind_mw[:, 0])
    np.testing.assert_allclose(band.baseline, PLAN.schedule.wind_mw[:, 0])


def test_the_dispatch_stacks_up_to_the_load_and_names_its_bands():
    axes = dispatch.dispatch(GRID, FORECAST, PLAN.schedule).axes[0]
    (wind,) = [patch.get_data() for patch in axes.patches if patch.get_label() == "Wind"]
    np.testing.assert_allclose(wind.values, FORECAST.load_mw)
    assert [text.get_text() for text in axes.texts] == ["A", "B", "C"]


def test_the_overview_is_a_png_whatever_the_users_style(tmp_path):
    forecast = make_forecast(GRID, 24)
    content = full_content(GRID, forecast)
    with matplotlib.rc_context({"figure.facecolor": "black", "text.usetex": True}):
        figure = security.overview(GRID, forecast, content.plan, content.ordinary)
        save_figure(tmp_path / "overview.png", figure)
        assert matplotlib.rcParams["text.usetex"]
    assert imread(tmp_path / "overview.png")[0, 0].tolist() == [1, 1, 1, 1]
    assert figure.axes[1].get_title("left") == "FCUC: secure in 24 of 24 hours\nCost 1,650,000"
    with pytest.raises(InputError, match=r"overview\.gif.*\.png"):
        save_figure(tmp_path / "overview.gif", figure)


def test_the_lowest_bus_is_chosen_without_the_spike_at_the_trip():
    trajectory = make_trajectory(GRID)
    trajectory.frequency_hz[50, 3] = 55
    trajectory.frequency_hz[21, 0] = 40  # 0.05 s after the trip
    lowest = points(bus_frequencies(trajectory, 59), "Bus 4, lowest")
    assert lowest[50].tolist() == pytest.approx([trajectory.time_s[50] - 1, 55])


def test_model_responses_share_a_style_across_both_panels():
    time_s = np.arange(3.0)
    responses = [Response(name, time_s, 60 - n * time_s, n * time_s) for n, name in enumerate("ab")]
    power, frequency = model_responses(responses).axes
    assert power.lines[1].get_ydata().tolist() == [0, 1, 2]
    assert frequency.lines[1].get_ydata().tolist() == [60, 59, 58]
    assert power.lines[1].get_ls() == frequency.lines[1].get_ls() != frequency.lines[0].get_ls()


def test_optimistic_predictions_stand_out():
    true_hz, predicted_hz = np.array([58.9, 59.1, NAN, 58.0]), np.array([59.0, 58.9, 59.5, 58.2])
    figure = accuracy.predicted_against_true(true_hz, predicted_hz, 59.0)
    assert len(points(figure, "3 test samples")) == 3
    assert points(figure, "1 wrongly above the limit").tolist() == [[58.9, 59.0]]


def test_errors_are_sorted_largest_first():
    predicted_hz = {"_a": np.array([59.1, 50, 58.7, 59.2])}
    figure = accuracy.sorted_errors(np.array([59, NAN, 59, 59]), predicted_hz)
    np.testing.assert_allclose(points(figure, "_a"), [[0, 0.3], [50, 0.2], [100, 0.1]])
    assert b">_a<" in svg_bytes(figure)


def test_a_test_set_with_no_stable_sample_still_draws():
    nothing = np.full(2, NAN)
    assert b"0 test samples" in svg_bytes(accuracy.predicted_against_true(nothing, nothing, 59))
    assert b"Absolute error" in svg_bytes(accuracy.sorted_errors(nothing, {"a": nothing}))


def test_labels_are_counted_by_round_and_interval():
    nadir_hz = np.array([NAN, NAN, 58.0, 59.0, 59.4, 59.5])
    chosen = Sampling("active", np.array([0, 0, 0, 2, 2, 2]), nadir_hz, np.arange(6) == 1)
    counted = sampling.tally(chosen, [59, 59.5])
    assert counted.kinds == ("no result", "unstable", "< 59", "59 to 59.5", "≥ 59.5")
    assert counted.rounds == ("0", "2")
    assert counted.counts.tolist() == [[1, 0], [1, 0], [1, 0], [0, 2], [0, 1]]

    figure = sampling.labels_by_round([chosen, replace(chosen, strategy="random")], [59, 59.5])
    assert [text.get_text() for text in figure.axes[1].texts] == list("1010100201")
    assert imread(io.BytesIO(_render(figure, "png"))).std() > 0


def test_many_rounds_share_columns_and_lose_no_label():
    chosen = Sampling("active", np.arange(50), np.full(50, 49.1), np.zeros(50, bool))
    counted = sampling.tally(chosen, sampling.edges_around(49, 50))
    assert counted.rounds[0] == "0-6"
    assert counted.counts[counted.kinds.index("49 to 49.2")].tolist() == [7] * 7 + [1]


def test_learning_curves_skip_what_a_seed_did_not_reach():
    scores = np.array([[0.4, 0.2, NAN], [0.2, NAN, NAN]])
    curve = sweeps.LearningCurve("active", np.array([100, 1000, 5000]), scores)
    figure = sweeps.learning_curves([curve], "MEA-E (Hz)")
    np.testing.assert_allclose(points(figure, "active"), [[100, 0.3], [1000, 0.2]])
    assert figure.axes[0].get_xscale() == "log"
    assert b">1,000<" in svg_bytes(figure)


def test_the_best_setting_is_on_top_and_a_failed_one_last():
    scores = {"failed": [NAN], "a": [1, 5], "b": [2, NAN]}
    figure = sweeps.ranking(scores, "Score")
    names = [label.get_text() for label in figure.axes[0].get_yticklabels()]
    assert names == ["b", "a", "failed (no result)"]
    assert figure.axes[0].yaxis_inverted()
    assert points(figure, "Mean")[1][0] == 3


def test_a_long_name_keeps_both_ends():
    assert literal("Riverside_combined_cycle_12", 12) == "Rivers…le_12"


def test_a_battery_is_drawn_with_the_energy_that_its_outputs_leave():
    content = small_content()
    grid = replace(content.grid, batteries=(Battery("B", "1", 40, 80, 10, 10, 0.9, 0.8),))
    schedule = make_schedule(content.grid, content.forecast, 0.5, 0.4)
    schedule = replace(schedule, battery_mw=np.array([[-40.0], [0.0], [20.0]]))
    figure = dispatch.battery(grid, content.forecast, schedule, 0)
    assert figure.axes[1].lines[0].get_ydata() == pytest.approx([10, 46, 46, 21])
    assert b"Stored (MWh)" in svg_bytes(figure)
