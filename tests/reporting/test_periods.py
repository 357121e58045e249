from dataclasses import replace

from fcuc.dynamics.criteria import Criteria
from fcuc.dynamics.outcome import Outcome, Status
from fcuc.reporting.periods import period_table, period_text
from tests.reporting.made_up import (
    small_content,
    stable,
    with_outcomes,
    with_rows,
    with_verification,
)


def test_the_terminal_table_sets_prediction_fcuc_and_uc_side_by_side():
    content = small_content()
    plan = with_outcomes(content.plan, {1: stable(59.01), 5: stable(58.9999), 6: stable(59.05)})
    plan = with_verification(plan, predicted_nadir_hz=tuple(59 + row / 100 for row in range(9)))
    ordinary = with_outcomes(content.plan, {0: stable(58.5), 4: Outcome(Status.ANGLE)})
    content = replace(
        content,
        plan=replace(plan, security="paper"),
        ordinary=replace(with_rows(ordinary, range(6)), security="none"),
    )
    assert period_text(content).splitlines() == [
        "Hour   Worst loss   Predicted (Hz)   FCUC (Hz)            UC (Hz)",
        "   1            B           59.010      59.010             58.500 *",
        "   2            C           59.050     58.9999 * unstable (angle) *",
        "   3            A           59.060      59.050      not simulated *",
        "* not secure",
    ]


def test_a_foreign_schedule_has_no_prediction_and_no_comparison():
    table = period_table(small_content(period_h=0.25))
    assert table.header == ("Period (15 min)", "Worst loss", "Schedule (Hz)")


def test_a_period_that_fails_on_rocof_alone_is_marked():
    content = small_content()
    plan = with_outcomes(content.plan, {0: stable(59.05), 2: stable(59.9, 0.8)})
    table = period_table(replace(content, plan=with_verification(plan, limits=Criteria(59, 0.5))))
    assert [cell.text for cell in table.rows[0][-2:]] == ["59.050 (RoCoF)", "C: RoCoF 0.800 Hz/s"]
    assert [row[-2].insecure for row in table.rows] == [True, False, False]
