"""What becomes of random samples of the larger systems: the paper's NPCC labelling table."""

import numpy as np

import fcuc
from experiments.common import parser, table
from fcuc.dynamics.outcome import Status
from fcuc.pipeline.labels import training_labels
from fcuc.pipeline.session import Session


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--npcc", type=int, default=5000)
    arguments.add_argument("--wecc", type=int, default=1000)
    options = arguments.parse_intermixed_args()
    keys, rows = ["sampling=random", "contingencies=largest", *options.overrides], []
    with Session(fcuc.configure(*keys)) as session:
        for study in ("npcc", "wecc"):
            budget = f"sampling.budget={getattr(options, study)}"
            config = fcuc.configure(f"study={study}", budget, *keys)
            found = training_labels(session, config)
            labels = found.collection.dataset
            unsolvable = sum(outcome.status is Status.NO_POWER_FLOW for outcome in labels.outcomes)
            counts = [unsolvable, labels.unstable.sum(), labels.stable.sum()]
            drop_hz = np.nanmean(labels.nadir_hz) - session.study(config).grid.frequency_hz
            rows.append([study, len(labels), *counts, len(labels) - sum(counts), f"{drop_hz:.4f}"])
            print(study, f"{found.seconds:.0f} s", found.audit and found.audit.metrics, flush=True)
    header = [
        "Study",
        "Samples",
        "No power flow",
        "Unstable",
        "Stable",
        "Failed",
        "Mean nadir, from nominal (Hz)",
    ]
    table(options.out / "large_labels.md", header, rows)


if __name__ == "__main__":
    main()
