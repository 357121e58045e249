import contextlib
import io
import json
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fcuc.errors import StorageError
from fcuc.tracking.model_files import Role, decode, encode
from tests import toys
from tests.learning import toy
from tests.tracking.pairs import LABELS, make_pair

PAIR = make_pair()
CONTENT = encode(PAIR, Role.NADIR)


def with_member(name, change, content=CONTENT):
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(result, "w") as new:
        for member in old.namelist():
            new.writestr(member, change(old.read(member)) if member == name else old.read(member))
    return result.getvalue()


def npy(array):
    content = io.BytesIO()
    np.save(content, array, allow_pickle=True)
    return content.getvalue()


def test_a_newer_format_is_refused():
    newer = with_member("header.json", lambda _: b'{"format_version": 5}')
    with pytest.raises(StorageError, match="m: stored in format 5"):
        decode(newer, "m")


def test_a_concave_network_comes_back_whole_and_one_that_is_not_concave_is_refused():
    network = replace(toys.concave_physics(toy.GRID), nominal_hz=50.0)
    content, rows = encode(replace(PAIR, nadir=network), Role.NADIR), LABELS.scenarios
    assert np.array_equal(decode(content, "m").as_nadir().nadir_hz(rows), network.nadir_hz(rows))
    falling = npy(-network.weights["drop_slopes"])
    with pytest.raises(StorageError, match="not concave"):
        decode(with_member("concave.drop_slopes.npy", lambda _: falling, content), "m")


def test_format_1_opens_with_its_plain_logarithm():
    def as_format_1(text):
        header = json.loads(text) | {"format_version": 1}
        del header["shift_hz"]
        return json.dumps(header)

    weight = PAIR.nadir.network.weights[0][: -2 * len(PAIR.card.farms)]  # no farm could be lost
    narrow = with_member("weight0.npy", lambda _: npy(weight))
    old, new = (
        decode(c, "m").as_nadir()
        for c in (with_member("header.json", as_format_1, narrow), CONTENT)
    )
    assert old.nadir_of_output(np.zeros(1)) == pytest.approx(49.0)
    assert new.nadir_of_output(np.zeros(1)) == pytest.approx(49.3)
    assert new.output_of_nadir(np.array([49.3])) == pytest.approx(0.0)


def test_a_pickle_is_refused_and_never_run(tmp_path):
    class Marker:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    with pytest.raises(StorageError, match="damaged"):
        decode(with_member("weight0.npy", lambda _: npy(np.array([Marker()]))), "m")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(("bias", "cause"), [([0.0, 0.0], "do not fit"), ([np.nan], "not finite")])
def test_unusable_arrays_are_refused(bias, cause):
    with pytest.raises(StorageError, match=cause):
        decode(with_member("bias1.npy", lambda _: npy(np.array(bias))), "m")


def test_a_network_for_another_number_of_units_is_refused():
    pair = replace(PAIR, card=replace(PAIR.card, units=("A",)))
    with pytest.raises(StorageError, match="do not fit"):
        decode(encode(pair, Role.STABILITY), "m")


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.integers(0, len(CONTENT) - 1), st.integers(1, 255))
def test_a_changed_byte_is_harmless_or_refused(position, flip):
    damaged = bytearray(CONTENT)
    damaged[position] ^= flip
    with contextlib.suppress(StorageError):
        stored = decode(bytes(damaged), "m")
        assert stored.header.card == PAIR.card
        assert np.array_equal(stored.network.weights[0], PAIR.nadir.network.weights[0])
