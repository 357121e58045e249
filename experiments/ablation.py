"""What the teacher and our own optimiser each add to the nadir network. Train first.

All learn from the same labels. "Binding" trips are those that calibrated the trained model.
"""

import time
from dataclasses import replace

import numpy as np

import fcuc
from experiments.common import parser, stored_labels, table
from fcuc.learning.metrics import nadir_metrics
from fcuc.learning.training import train_nadir
from fcuc.pipeline.session import Session

CHANGES = {
    "As it is": {},
    "No teacher": {"teacher_rows": 0, "weight_decay": 0.05},
    "AdamW": {"optimiser": {"_target_": "torch.optim.AdamW", "lr": 0.005}},
}


def main() -> None:
    options = parser(__doc__).parse_intermixed_args()
    config, rows = fcuc.configure(*options.overrides), []
    with Session(config) as session:
        grid, purposes = session.study(config).grid, ("train", "validation", "test", "calibration")
        train, validation, *held_out = (stored_labels(session, config, p) for p in purposes)
    limit_hz = config.limits.nadir_on(grid.frequency_hz)
    for name, changes in CHANGES.items():
        settings, began = replace(config.network, **changes), time.process_time()
        nadir = train_nadir(grid, train, validation, settings, config.seed, limit_hz).nadir
        scores = [nadir_metrics(nadir, labels, grid.frequency_hz).roi for labels in held_out]
        errors_hz = np.round([(score.mea_e, score.max_e) for score in scores], 4).ravel()
        rows.append([name, *errors_hz, f"{time.process_time() - began:.0f}"])
    header = ["Network", "Wide MEA-E", "Wide MAX-E", "Binding MEA-E", "Binding MAX-E", "CPU (s)"]
    table(options.out / "ablation.md", header, rows)


if __name__ == "__main__":
    main()
