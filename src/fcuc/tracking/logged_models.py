"""MLflow's logged models, which put a network beside its scores and the runs that used it.

Each holds a copy of a registered version's files. The version keeps its own in the training run.
"""

import json
import math
import time
from collections.abc import Mapping
from pathlib import Path

from fcuc.tracking.library import MlflowClient, entities

MODEL_ID_TAG = "logged_model"  # on a version


def log_model(
    client: MlflowClient, run_id: str, name: str, folder: Path, figures: Mapping[str, float | None]
) -> str:
    """Return the model's id. `figures` become metrics of the model and of the run."""
    run, now_ms = client.get_run(run_id), int(time.time() * 1000)
    shaping = ("seed", "network.", "sampling.")
    params = {key: value for key, value in run.data.params.items() if key.startswith(shaping)}
    model_id = client.create_logged_model(
        run.info.experiment_id, name.replace(".", "_"), run_id, params=params
    ).model_id
    client.log_model_artifacts(model_id, str(folder))
    metrics = [
        entities.Metric(key, float(value), now_ms, 0, model_id=model_id)
        for key, value in figures.items()
        if value is not None and math.isfinite(value)
    ]
    client.log_batch(run_id, metrics, synchronous=True)
    client.log_outputs(run_id, [entities.LoggedModelOutput(model_id, 0)])
    client.finalize_logged_model(model_id, "READY")
    return model_id


def link_version(client: MlflowClient, model_id: str, name: str, number: int) -> None:
    """The UI's column "Registered models" reads this tag."""
    versions = json.dumps([{"name": name, "version": number}])
    client.set_logged_model_tags(model_id, {"mlflow.modelVersions": versions})
