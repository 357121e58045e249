"""The MLflow UI for a workspace, on loopback.

`mlflow ui` starts four workers and a job runner, which a kill can leave behind. This serves the
same application from threads of the calling process, so there is nothing to outlive it.
"""

import contextlib
import logging
import os
import signal
import socket
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from werkzeug.serving import make_server

from fcuc.errors import InputError
from fcuc.tracking.embedded import artifact_root
from fcuc.tracking.store import Store
from fcuc.tracking.tracker import Tracker

_HOST = "127.0.0.1"
# The UI keeps its preferences in the browser. A first visit would open on the generative-AI pages,
# with a quarter of the window given to an assistant that is not served here.
_FIRST_PREFERENCES = b"""<script>
localStorage["mlflow.workflowType_v1"] ??= '"machine_learning"';
localStorage["mlflow.assistant.fab.autoOpenedOnFirstLoad_v1"] ??= "true";
</script>"""


def serve_ui(workspace: Path | str, port: int, announce: Callable[[str], object]) -> None:
    """Serve until Ctrl-C or SIGTERM. Call it once, from the main thread.

    `announce` gets the address of the runs' page as soon as it answers. Port 0 picks a free one.
    A tracking server has a UI of its own, so then its address is announced and nothing is served.
    """
    store = Tracker(workspace).store
    page = f"/#/experiments/{store.experiment_id}/runs"
    if store.uri.startswith(("http://", "https://")):
        announce(store.name.rstrip("/") + page)
        return
    on_terminate = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with contextlib.suppress(KeyboardInterrupt), _listen(port) as listener:
            port = listener.getsockname()[1]
            server = make_server(_HOST, port, _application(store), True, fd=listener.fileno())
            announce(f"http://{_HOST}:{port}{page}")
            server.serve_forever()
    finally:
        signal.signal(signal.SIGTERM, on_terminate)


def _listen(port: int) -> socket.socket:
    if not 0 <= port <= 65535:
        raise InputError(f"the port must be from 0 to 65535, not {port}")
    try:
        return socket.create_server((_HOST, port))
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(
            f"cannot listen on {_HOST}:{port} ({cause}): choose another port"
        ) from error


def _application(store: Store) -> Any:
    """MLflow's Flask application. It reads these variables, and checks each request's origin."""
    os.environ.update(
        _MLFLOW_SERVER_FILE_STORE=store.uri,
        _MLFLOW_SERVER_REGISTRY_STORE=store.uri,
        _MLFLOW_SERVER_ARTIFACT_ROOT=artifact_root(store.folder),
        MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false",
        MLFLOW_ENABLE_AI_GATEWAY="false",
    )
    from mlflow.server import app

    page = (Path(app.static_folder or "") / "index.html").read_bytes()
    app.view_functions["serve"] = lambda: page.replace(b"</head>", _FIRST_PREFERENCES + b"</head>")
    logging.getLogger("werkzeug").setLevel(logging.ERROR)  # or it logs every request
    warnings.filterwarnings("ignore", module="mlflow")
    return app
