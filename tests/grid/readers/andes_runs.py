"""Run a plain case in stock ANDES."""

from fcuc.grid.readers.andes_system import new_system


def build(case, base_mva=100.0, **tds):
    settings = {"criteria": 0, "no_tqdm": 1, "linesearch": 0} | tds
    system = new_system({"System": {"mva": base_mva}, "TDS": settings})
    for model, records in case.items():
        for record in records:
            system.add(model, dict(record))
    assert system.setup()
    assert system.PFlow.run()
    return system


def simulate(case, base_mva=100.0, **tds):
    system = build(case, base_mva, **tds)
    assert system.TDS.run()
    assert system.TDS.test_ok
    return system
