import numpy as np

from fcuc.learning.discriminator import Discriminator
from tests.learning import toy

POOL = toy.scenarios(1000, seed=5)


def fitted(rounds, seed=0):
    discriminator, labels = Discriminator(toy.GRID, (64, 16), seed), toy.labels(100 * rounds)
    for count in range(100, len(labels) + 1, 100):
        discriminator.fit(
            labels[:count], toy.true_nadir_hz(labels[:count].scenarios) > toy.LIMIT_HZ
        )
    return discriminator.probability_secure(POOL)


def test_it_is_most_in_doubt_at_the_limit():
    probability, above_hz = fitted(5), toy.true_nadir_hz(POOL) - toy.LIMIT_HZ
    assert np.mean((probability > 0.5) == (above_hz > 0)) > 0.93
    doubtful = np.argsort(np.abs(probability - 0.5))[:50]
    assert np.abs(above_hz[doubtful]).mean() < 0.25 * np.abs(above_hz).mean()


def test_the_seed_decides_the_result():
    assert np.array_equal(fitted(1), fitted(1))
    assert not np.array_equal(fitted(1), fitted(1, seed=1))


def test_it_copes_with_no_labels_and_with_one_class():
    discriminator = Discriminator(toy.GRID, (8,))
    discriminator.fit(toy.labels(0), np.empty(0, bool))
    assert (discriminator.probability_secure(POOL) == 0.5).all()
    discriminator.fit(toy.labels(50), np.ones(50, bool))
    assert discriminator.probability_secure(POOL).mean() > 0.7
