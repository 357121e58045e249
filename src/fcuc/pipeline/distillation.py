"""Distil any predictor of the nadir into a concave network, which a large MILP can hold."""

import logging

from fcuc.learning.concave import ConcaveNetwork
from fcuc.learning.network import NadirPredictor
from fcuc.pipeline.config import Config
from fcuc.pipeline.session import Session

logger = logging.getLogger(__name__)


def concave_form(session: Session, config: Config, predictor: NadirPredictor) -> ConcaveNetwork:
    """The predictor itself if it is concave. Nothing is simulated."""
    if isinstance(predictor, ConcaveNetwork):
        return predictor
    from fcuc.learning.distillation import distil  # torch is slow to import

    logger.info("Distilling the predictor into a concave network")
    study = session.study(config)
    limit_hz = config.limits.nadir_on(study.grid.frequency_hz)
    return distil(study, predictor, config.counted_losses, limit_hz, config.seed)
