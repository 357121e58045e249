"""The compiled simulator's labels against stock ANDES's, each run on its own, on wide samples."""

from collections import Counter

import numpy as np

import fcuc
from experiments.common import parser, table
from fcuc.labeling.space import draw_scenarios
from fcuc.pipeline.session import Session
from fcuc.pipeline.simulators import simulators


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--samples", type=int, default=300)
    options = arguments.parse_intermixed_args()
    config = fcuc.configure(*options.overrides)
    with Session(config) as session:
        scenarios = draw_scenarios(
            session.study(config), config.seed, "benchmark", 0, options.samples
        )
        both = simulators(session, config)
        ours = both.fast("benchmark", "Compiled")(scenarios)
        theirs = both.stock("benchmark", "Stock ANDES")(scenarios)

    pairs = Counter((str(b.status), str(a.status)) for a, b in zip(ours, theirs, strict=True))
    rows = [[*statuses, count] for statuses, count in pairs.most_common()]
    table(options.out / "simulator_agreement.md", ["Stock ANDES", "Compiled", "Samples"], rows)
    ours_hz, theirs_hz = (np.array([o.nadir_hz for o in side], float) for side in (ours, theirs))
    apart_hz = np.abs(ours_hz - theirs_hz)
    print(f"Nadirs differ by {np.nanmedian(apart_hz):.1e} Hz, at most {np.nanmax(apart_hz):.1e} Hz")
    for row, (a, b) in enumerate(zip(ours, theirs, strict=True)):
        if a.status != b.status or apart_hz[row] > 0.002:
            print(
                f"Sample {row}:",
                *(f"{o.status} {o.nadir_hz} at {o.end_time_s:.2f} s;" for o in (a, b)),
            )


if __name__ == "__main__":
    main()
