"""What the verdict rests on, as a file, a table and a line."""

from pathlib import Path

from fcuc.reporting.content import ReportContent
from fcuc.reporting.periods import Cell, Table
from fcuc.reporting.tables import FORMAT_VERSION
from fcuc.reporting.wording import beside_limit, counted, period_noun, printable
from fcuc.security.sensitivity import Sensitivity, tightest_tried
from fcuc.spreadsheet import write_csv


def write_sensitivity(path: Path, found: tuple[Sensitivity, ...]) -> None:
    rows = [(*vars(each).values(), FORMAT_VERSION) for each in found]
    write_csv(path, (*vars(found[0]), "format_version"), rows)


def sensitivity_table(content: ReportContent) -> Table:
    verification, noun = content.plan.verification, period_noun(content.forecast)

    def cells(found: Sensitivity) -> tuple[Cell, ...]:
        name = Cell(found.assumption.capitalize())
        if found.secure_periods is None:
            return name, *[Cell("-")] * 3, Cell(printable(found.note))
        nadir_hz, margin_hz = found.lowest_nadir_hz, found.nadir_margin_hz
        lost = f"{counted(found.trips_without_nadir, 'trip')} unstable or not simulated"
        return (
            name,
            Cell(
                f"{found.secure_periods} of {verification.periods}",
                found.secure_periods < verification.periods,
            ),
            Cell("-" if nadir_hz is None else beside_limit(nadir_hz, verification.limits.nadir_hz)),
            Cell("not known" if margin_hz is None else f"{margin_hz:.3f}"),
            Cell("; ".join(filter(None, (lost * bool(found.trips_without_nadir), found.note)))),
        )

    header = f"Secure {noun}s, at most", "Lowest stable nadir (Hz)", "Nadir margin to cover it (Hz)"
    return Table(("Assumption", *header, "Note"), tuple(map(cells, content.plan.sensitivities)))


def tried_words(content: ReportContent) -> str:
    tried = max((found.trips for found in content.plan.sensitivities), default=0)
    return (
        f"{tried:,} of the {counted(len(content.plan.verification.outcomes), 'trip')} were run "
        f"again in the compiled simulator: each {period_noun(content.forecast)}'s "
        f"{tightest_tried(content.plan.verification)} with the least margin, its lowest nadir and "
        "its largest loss, at the forecast. The others were not tried, and may fail too."
    )
