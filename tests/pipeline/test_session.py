import logging

import pytest

import fcuc
from fcuc.pipeline.session import Session
from tests.studies import island_copy


@pytest.mark.parametrize(
    ("change", "lines"), [(None, 0), (lambda case: case["TGOV1"][0].pop("R"), 1)]
)
def test_defaulted_case_data_is_mentioned_once(tmp_path, caplog, change, lines):
    config = fcuc.configure(f"study={island_copy(tmp_path, change)}")
    with caplog.at_level(logging.INFO, "fcuc"), Session(config) as session:
        session.study(config)
        session.study(config)
    assert sum("`fcuc check`" in message for message in caplog.messages) == lines
