"""Rules that pick the next batch from a pool, given what a model expects of each candidate."""

import numpy as np
from scipy.special import entr

from fcuc.arrays import Floats, Ints
from fcuc.grid.scenarios import Scenarios

_SHORTLIST_FACTOR = 4  # candidates considered for each one that is picked
_NEAR_LIMIT = 0.14  # of the drop allowed
_LIMIT_FIRST_LABELS = 15_000  # at this many, large errors get as many labels as the limit


def most_uncertain(probability_secure: Floats, count: int) -> Ints:
    """The paper's rule: the candidates with the highest entropy, highest first."""
    entropy = entr(probability_secure) + entr(1 - probability_secure)
    return np.argsort(-entropy, kind="stable")[:count]


def uncertain_and_diverse(
    pool: Scenarios,
    probability_secure: Floats,
    count: int,
    random_share: float,
    rng: np.random.Generator,
) -> Ints:
    """Uncertain candidates that lie far apart, then a share drawn at random from the rest.

    The most uncertain ones alone tend to be alike, and all lie at the limit, so a regressor trained
    on them learns little about milder or deeper drops.
    """
    count = min(count, len(pool))
    targeted = count - round(random_share * count)
    shortlist = most_uncertain(probability_secure, _SHORTLIST_FACTOR * targeted)
    chosen = shortlist[_farthest_apart(_coordinates(pool)[shortlist], targeted)]
    rest = np.setdiff1d(np.arange(len(pool)), chosen)
    return np.concatenate([chosen, rng.choice(rest, count - targeted, replace=False)])


def likely_wrong(
    drop: Floats,
    log_error: Floats,
    count: int,
    random_share: float,
    known: int,
    rng: np.random.Generator,
) -> Ints:
    """A share at random, some wherever the error may be large, and the rest near the limit.

    `drop` is in multiples of the drop allowed, and `log_error` is the log of the likely squared
    error. The limit comes first: the share for large errors grows with the labels already `known`.
    Each part is a weighted draw, not the top of a ranking, which keeps the batch diverse.
    """
    count = min(count, len(drop))
    targeted = count - round(random_share * count)
    anywhere = round(targeted * known / (known + _LIMIT_FIRST_LABELS))
    parts = (
        (count - targeted, np.zeros(len(drop))),
        (anywhere, 1.5 * log_error),
        (targeted - anywhere, 0.5 * log_error - ((drop - 1) / _NEAR_LIMIT) ** 2 / 2),
    )
    chosen = np.empty(0, np.int64)
    for size, log_weight in parts:
        score = log_weight + rng.gumbel(size=len(drop))  # its top rows are a weighted draw
        score[chosen] = -np.inf
        chosen = np.append(chosen, np.argsort(-score, kind="stable")[:size])
    return chosen


def _coordinates(pool: Scenarios) -> Floats:
    """Groups of features, each scaled to the same total variance so that none decides alone."""
    groups = [
        pool.tripped.astype(float),
        pool.on.astype(float),
        pool.p_mw,
        pool.converter_mw,
        pool.reserve_mw,
        pool.load_mw[:, None],
        pool.lost_mw[:, None],
    ]
    return np.hstack([group / (np.sqrt(group.var(axis=0).sum()) or 1.0) for group in groups])


def _farthest_apart(points: Floats, count: int) -> Ints:
    """Start from the first point, and keep adding the one farthest from all chosen so far."""
    chosen = np.empty(count, np.int64)
    distance = np.full(len(points), np.inf)
    for step in range(count):
        chosen[step] = pick = distance.argmax()
        distance = np.minimum(distance, ((points - points[pick]) ** 2).sum(axis=1))
        distance[pick] = -1.0
    return chosen
