"""The figures of the page, section by section, each with its caption and alternative text."""

import base64
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from fcuc.reporting.content import Plan, ReportContent
from fcuc.reporting.figures import accuracy, dispatch, maps, sampling, security, trajectories
from fcuc.reporting.figures.canvas import PANEL_IN, svg_bytes
from fcuc.reporting.wording import counted, period_noun, printable


@dataclass(frozen=True)
class Chart:
    title: str
    alt: str
    source: str  # a data URI
    is_wide: bool


def forecast_charts(content: ReportContent) -> list[Chart]:
    forecast = content.forecast
    load = f"Load runs from {forecast.load_mw.min():,.0f} to {forecast.load_mw.max():,.0f} MW."
    return [
        chart_of(
            dispatch.load_and_wind(forecast, plan.schedule, dispatch.renewables(content.grid)),
            f"{plan.label}: {_curtailment(content, plan)}" if content.grid.farms else "System load",
            f"Load and any wind by {period_noun(forecast)}. {load}",
        )
        for plan in (content.plans[::-1] if content.grid.farms else [content.plan])
    ]


def schedule_charts(content: ReportContent) -> list[Chart]:
    grid, forecast, plans = content.grid, content.forecast, content.plans[::-1]
    noun = period_noun(forecast)
    stacks = [
        chart_of(
            dispatch.dispatch(grid, forecast, plan.schedule),
            f"{plan.label}: dispatch",
            f"Stacked output by {noun}. The highest output of one unit is "
            f"{plan.schedule.p_mw.max():,.0f} MW.",
        )
        for plan in plans
    ]
    batteries = [
        chart_of(
            dispatch.battery(grid, forecast, content.plan.schedule, position),
            f"{content.plan.label}: battery {printable(battery.name)}",
            f"Output, reserve for fast response and stored energy by {noun}.",
        )
        for position, battery in enumerate(grid.batteries)
    ]
    return stacks + batteries


def commitment_charts(content: ReportContent) -> list[Chart]:
    grid, forecast, noun = content.grid, content.forecast, period_noun(content.forecast)
    others = (None,) if content.ordinary is None else content.plans
    return [
        chart_of(
            maps.commitment(grid, forecast, plan, other),
            f"{plan.label}: commitment",
            f"Map of online units by {noun}. Between {plan.schedule.on.sum(axis=1).min()} and "
            f"{plan.schedule.on.sum(axis=1).max()} of {len(grid.units)} are online.",
        )
        for plan, other in zip(content.plans[::-1], others, strict=True)
    ]


def security_charts(content: ReportContent) -> list[Chart]:
    forecast, verification = content.forecast, content.plan.verification
    noun, limits = period_noun(forecast), verification.limits
    failed = verification.row_is_secure.count(False)
    charts = [
        chart_of(
            security.nadir_by_period(forecast, content.plans),
            f"Worst nadir by {noun}",
            f"The worst nadir of each {noun} against the limit of {limits.nadir_hz:.10g} Hz. "
            "The table below has the values.",
        ),
        chart_of(
            maps.nadir_map(content.grid, forecast, content.plan),
            f"{content.plan.label}: nadir by {noun} and loss",
            f"Heat map of {counted(len(verification.outcomes), 'trip')}, {failed:,} not secure.",
        ),
    ]
    if limits.rocof_hz_s is not None:
        window_s = content.provenance.simulation.rocof_window_s
        charts.append(
            chart_of(
                security.rocof_by_period(forecast, content.plans),
                f"Highest RoCoF of the stable trips, over {window_s:g} s",
                f"The steepest fall of each {noun} against the limit of {limits.rocof_hz_s} Hz/s.",
            )
        )
    return charts


def trajectory_charts(content: ReportContent) -> list[Chart]:
    trajectory = content.worst_trajectory
    if trajectory is None or not len(trajectory.time_s):
        return []
    return [
        chart_of(
            trajectories.bus_frequencies(trajectory, content.plan.verification.limits.nadir_hz),
            "Bus frequencies",
            "Frequency of every bus after the trip, against the limit.",
        ),
        chart_of(
            trajectories.bus_voltages(trajectory),
            "Bus voltages",
            "Voltage of every bus after the trip.",
        ),
        chart_of(
            trajectories.machine_powers(trajectory),
            "Output of the remaining units",
            f"Electrical output of {counted(len(trajectory.machines), 'unit')} after the trip.",
        ),
        chart_of(
            trajectories.turbine_loadings(trajectory, content.grid),
            "Turbine power against each unit's maximum",
            "Mechanical power of the remaining units after the trip, as a share of their maximum.",
        ),
    ]


def learning_charts(content: ReportContent) -> list[Chart]:
    limit_hz, charts = content.plan.verification.limits.nadir_hz, []
    if content.accuracy is not None:
        true_hz, predicted_hz = content.accuracy.true_nadir_hz, content.accuracy.predicted_nadir_hz
        samples = counted(int(np.isfinite(true_hz).sum()), "stable test sample")
        charts += [
            chart_of(
                accuracy.predicted_against_true(true_hz, predicted_hz, limit_hz),
                "Predicted against simulated",
                f"Scatter of predicted against simulated nadir for {samples}.",
            ),
            chart_of(
                accuracy.sorted_errors(true_hz, {"Nadir predictor": predicted_hz}),
                "Errors, sorted",
                f"Absolute errors of {samples}, largest first.",
            ),
        ]
    if content.sampling is not None:
        edges_hz = sorted(sampling.edges_around(limit_hz, content.grid.frequency_hz))
        charts.append(
            chart_of(
                sampling.labels_by_round([content.sampling], edges_hz),
                "What sampling chose",
                f"Counts of {counted(len(content.sampling.round), 'label')} by round and nadir "
                f"interval; {int(content.sampling.unstable.sum()):,} are unstable.",
            )
        )
    return charts


def _curtailment(content: ReportContent, plan: Plan) -> str:
    forecast = content.forecast
    available_mwh = forecast.wind_mw.sum() * forecast.period_h
    unused_mwh = np.maximum(forecast.wind_mw - plan.schedule.wind_mw, 0).sum() * forecast.period_h
    source = dispatch.renewables(content.grid).lower()
    return f"{unused_mwh:,.0f} of {available_mwh:,.0f} MWh of {source} curtailed"


def chart_of(figure: Figure, title: str, alt: str) -> Chart:
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg_bytes(figure)).decode()}"
    return Chart(title, alt, source, is_wide=figure.get_figwidth() > PANEL_IN)
