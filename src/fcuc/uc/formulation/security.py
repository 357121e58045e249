"""Cuts as rows of the model."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from fcuc.security.cuts import Cuts
from fcuc.security.points import NO_LEADER
from fcuc.uc.formulation.variables import Model, switched, total, weighted

_NEWEST = 2  # cuts of one check and pattern that guide the commitment; the dispatch gets them all


def add_cuts(model: Model, cuts: Sequence[Cuts]) -> None:
    """`constant + slopes . mw + relief . switched + M (1 - leader) + slack >= 0`.

    `M` is the most by which any dispatch could miss the cut. It is also each unit's relief in a
    cut that has none, so that the cut holds only for its own pattern. Where patterns have weights,
    `M (1 - weight)` says that more tightly.
    """
    for t, of_period in enumerate(cuts):
        seen = Counter[tuple[object, ...]]()
        for cut in reversed(of_period):
            seen[key := (cut.check, cut.on.tobytes(), cut.leader)] += 1
            worst = np.minimum(cut.slopes * model.low_mw[t], cut.slopes * model.high_mw[t])
            most_missed = -cut.constant - float(worst.sum())
            if most_missed <= 0 or (seen[key] > _NEWEST and cut.relief is None):
                continue
            margin = weighted(cut.slopes, model.mw[t], cut.constant)
            if cut.relief is None and (weights := model.chosen.get((t, cut.on.tobytes()))):
                margin += most_missed * (1 - total(weights))
            else:
                relief = np.full(len(cut.on), np.inf) if cut.relief is None else cut.relief
                margin += switched(model.on[t], cut.on, np.minimum(relief, most_missed))
            if cut.leader != NO_LEADER:
                assert model.leader is not None
                margin += most_missed * (1 - model.leader[t, cut.leader])
            model.add(margin + model.slack(t, cut.check.kind) >= 0)
