"""Dynamic models that ANDES lacks or gets wrong, written as ANDES symbolic models.

One that stands in for a faulty model of ANDES has that model's parameters, and `FCUC_` before its
name, so that plain ANDES cannot take the one for the other. `POSITIVE` names the parameters that a
model divides by, `CHOICES` the values that its switches can take, and `PARAMETERS` holds typical
values in the order of a PSS/E record.
"""

from collections.abc import Iterator
from typing import Any

from fcuc.grid.case import Case, Record
from fcuc.grid.models.ac_exciters import ESAC6A, FCUC_AC8B, FCUC_ESAC1A, FCUC_EXAC2
from fcuc.grid.models.converters import FCUC_REGCA1, GFMVSM
from fcuc.grid.models.dc_exciters import FCUC_ESDC1A, FCUC_ESDC2A, IEEET2
from fcuc.grid.models.electrical_controls import FCUC_REECA1, FCUC_REECB1
from fcuc.grid.models.governors import GGOV1, WSIEG1
from fcuc.grid.models.machines import GENROE, GENSAE, GENSAL
from fcuc.grid.models.plant_control import FCUC_REPCA1
from fcuc.grid.models.stabilisers import PSS2A, STAB2A
from fcuc.grid.models.static_exciters import EXPIC1, SCRX

STAND_IN = "FCUC_"
OWN_MODELS: dict[str, Any] = {
    model.__name__: model
    for model in (
        GENROE, GENSAE, GENSAL,
        ESAC6A, EXPIC1, IEEET2, SCRX, FCUC_AC8B, FCUC_ESAC1A, FCUC_ESDC1A, FCUC_ESDC2A,
        FCUC_EXAC2,
        GGOV1, WSIEG1,
        PSS2A, STAB2A,
        GFMVSM, FCUC_REGCA1, FCUC_REECA1, FCUC_REECB1, FCUC_REPCA1,
    )
}  # fmt: skip


def notice_of_own_models(case: Case) -> Case:
    """What an exported case says if plain ANDES cannot run it."""
    if not (needed := [name for name in case if name in OWN_MODELS and case[name]]):
        return {}
    notice = {
        "field": "This case needs fcuc's own models",
        "comment": f"Plain ANDES skips {', '.join(needed)}, and gives a wrong result",
        "comment2": "Run it with: python -m fcuc.dynamics.replay FILE",
    }
    return {"Summary": [notice]}


def unfit_for(name: str, device: Record) -> Iterator[str]:
    """Why one of our models cannot take a device's values."""
    model = OWN_MODELS[name]
    for key in model.POSITIVE:
        if device[key] <= 0:
            yield f"{key} is {device[key]:g}, but must be positive"
    for key, choices in getattr(model, "CHOICES", {}).items():
        if device[key] not in choices:
            yield f"{key} is {device[key]:g}, but must be {' or '.join(map(str, choices))}"
    if model is PSS2A and device["M"] * device["N"] > PSS2A.FILTER_ORDER:
        yield f"M times N must not exceed {PSS2A.FILTER_ORDER}"
    if model is WSIEG1 and sum(device[key] for key in ("K1", "K3", "K5", "K7")) <= 0:
        yield "K1, K3, K5 and K7 add up to no power"
