"""An ANDES case as plain data: the layout of ANDES's JSON files."""

from typing import Any

Record = dict[str, Any]
Case = dict[str, list[Record]]  # model name -> its devices' input parameters
DeviceId = int | str


def copy_case(case: Case) -> Case:
    return {model: [dict(record) for record in records] for model, records in case.items()}
