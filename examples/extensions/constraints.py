"""A constraint of your own, which holds in the commitment and in every dispatch."""


def energy_cap(model, units, most_mwh):
    """These units share a fuel contract, and give at most `most_mwh` over the horizon."""
    output_mw = sum(model.p_mw[name][t] for name in units for t in range(model.periods))
    model.add(model.forecast.period_h * output_mw <= most_mwh)
