"""A three-bus grid of our own, in the layout of RTS-GMLC's data folder, with two days of series."""

BUS = """\
Bus ID,Bus Name,BaseKV,Bus Type,MW Load,MVAR Load,V Mag,V Angle,MW Shunt G,MVAR Shunt B,Area
11,Mill,230,Ref,60,12,1.02,0,0,0,1
12,Town,138,PQ,40,10,1.0,-3,0,-20,1
21,Lake,230,PV,100,20,1.02,-1,0,0,2
"""
BRANCH = """\
UID,From Bus,To Bus,R,X,B,Cont Rating,Tr Ratio
T1,12,11,0.002,0.08,0,150,1.025
L1,11,21,0.005,0.05,0.1,250,0
"""
DC_BRANCH = "UID,From Bus,To Bus,Control Mode,MW Load\nD1,11,21,Power,15\n"
STORAGE = """\
GEN UID,Storage,Max Volume GWh,Initial Volume GWh,position
Tower,Salt,0.3,0,head
Cell,Upper,0.04,0.01,head
Cell,Lower,0.9,0.9,tail
"""
_GEN_DEFAULTS = {
    "GEN UID": "", "Bus ID": 11, "Gen ID": 1, "Unit Type": "", "MW Inj": 0,
    "V Setpoint p.u.": 1.02, "PMax MW": 0, "PMin MW": 0, "QMax MVAR": 0, "QMin MVAR": 0,
    "Min Down Time Hr": 0, "Min Up Time Hr": 0, "Ramp Rate MW/Min": 9, "Start Time Cold Hr": 0,
    "Start Time Warm Hr": 0, "Start Time Hot Hr": 0, "Start Heat Cold MBTU": 0,
    "Start Heat Warm MBTU": 0, "Start Heat Hot MBTU": 0, "Non Fuel Start Cost $": 0,
    "Non Fuel Shutdown Cost $": 0, "Fuel Price $/MMBTU": 0, "Output_pct_0": 0, "Output_pct_1": 0,
    "Output_pct_2": "NA", "HR_avg_0": 0, "HR_incr_1": 0, "HR_incr_2": "NA", "VOM": 0,
    "Emissions CO2 Lbs/MMBTU": 0, "Inertia MJ/MW": 0, "Base MVA": 0, "Transformer X p.u.": 0,
    "Unit X p.u.": 0, "Pump Load MW": 0, "Storage Roundtrip Efficiency": 0,
}  # fmt: skip
_COAL = {
    "MW Inj": 120, "PMax MW": 200, "PMin MW": 80, "QMax MVAR": 90, "QMin MVAR": -40,
    "Min Down Time Hr": 4, "Min Up Time Hr": 6, "Ramp Rate MW/Min": 2, "Start Time Cold Hr": 24,
    "Start Time Warm Hr": 8, "Start Time Hot Hr": 2, "Start Heat Cold MBTU": 900,
    "Start Heat Warm MBTU": 600, "Start Heat Hot MBTU": 300, "Non Fuel Start Cost $": 50,
    "Non Fuel Shutdown Cost $": 7, "Fuel Price $/MMBTU": 2, "Output_pct_0": 0.4,
    "Output_pct_1": 0.7, "Output_pct_2": 1, "HR_avg_0": 12000, "HR_incr_1": 8000,
    "HR_incr_2": 9000, "VOM": 1.5, "Emissions CO2 Lbs/MMBTU": 200, "Inertia MJ/MW": 4,
    "Base MVA": 240, "Transformer X p.u.": 0.12, "Unit X p.u.": 0.33,
}  # fmt: skip
_PEAKER = {
    "Gen ID": 2, "MW Inj": 40, "PMax MW": 100, "PMin MW": 20, "QMax MVAR": 40, "QMin MVAR": -20,
    "Min Down Time Hr": 2, "Start Time Cold Hr": 1, "Start Heat Cold MBTU": 30,
    "Start Heat Warm MBTU": 20, "Start Heat Hot MBTU": 10, "Fuel Price $/MMBTU": 5,
    "Output_pct_0": 0.2, "Output_pct_1": 1, "HR_avg_0": 15000, "HR_incr_1": 10000,
    "Inertia MJ/MW": 3, "Base MVA": 120,
}  # fmt: skip
_DAM = {"Bus ID": 21, "MW Inj": 30, "PMax MW": 50, "QMax MVAR": 20, "QMin MVAR": -20}
GENERATORS = {
    ("Coal", "STEAM"): _COAL,
    ("Peaker", "CT"): _PEAKER,
    ("Dam", "HYDRO"): _DAM | {"Inertia MJ/MW": 3.5, "Base MVA": 56},
    ("Spinner", "SYNC_COND"): {"Bus ID": 21, "Gen ID": 2, "QMax MVAR": 45, "QMin MVAR": -10},
    ("Hill", "WIND"): {"Bus ID": 21, "PMax MW": 60},
    ("Tower", "CSP"): {"Bus ID": 12, "PMax MW": 25},
    ("RoofA", "RTPV"): {"Bus ID": 12, "PMax MW": 40},
    ("RoofB", "RTPV"): {"Bus ID": 12, "PMax MW": 30},
    ("Cell", "STORAGE"): {"PMax MW": 10, "Pump Load MW": 10, "Storage Roundtrip Efficiency": 81},
}
POINTERS = """\
Simulation,Category,Object,Parameter,Scaling Factor,Data File
DAY_AHEAD,Area,1,MW Load,100,../series/LOAD/ahead.csv
DAY_AHEAD,Area,2,MW Load,100,../series/LOAD/ahead.csv
DAY_AHEAD,Generator,Dam,PMax MW,50,../series/plants.csv
DAY_AHEAD,Generator,Dam,PMin MW,50,../series/plants.csv
DAY_AHEAD,Generator,Hill,PMax MW,60,../series/plants.csv
DAY_AHEAD,Generator,Salt,Natural_Inflow,25,../series/plants.csv
DAY_AHEAD,Generator,RoofA,PMax MW,40,../series/plants.csv
DAY_AHEAD,Generator,RoofB,PMax MW,30,../series/plants.csv
DAY_AHEAD,Reserve,Spin_Up_R1,Requirement,1,../series/plants.csv
DAY_AHEAD,Reserve,Spin_Up_R2,Requirement,1,../series/plants.csv
DAY_AHEAD,Reserve,Reg_Up,Requirement,1,../series/absent.csv
REAL_TIME,Area,1,MW Load,100,../series/LOAD/real.csv
REAL_TIME,Generator,Hill,PMax MW,60,../series/real_wind.csv
"""


def _series(headings, values_at, per_day=24):
    """`values_at` takes the period, counted from 0 over both days."""
    rows = ([2031, 3, 1 + t // per_day, 1 + t % per_day, *values_at(t)] for t in range(2 * per_day))
    return _csv([["Year", "Month", "Day", "Period", *headings], *rows])


def _csv(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def _plants(hour):
    noon = hour % 24 == 12
    return [0 if hour == 3 else 30, 20, 28 * noon, 35 * noon, 25 * noon, 4, 5]


def write_small_rts(folder, file=None, old="", new=""):
    """With one change to one file, which is left out if `new` is None."""
    generators = (
        (_GEN_DEFAULTS | {"GEN UID": name, "Unit Type": kind} | values).values()
        for (name, kind), values in GENERATORS.items()
    )
    plants = ["Dam", "Hill", "Tower", "RoofA", "RoofB", "Spin_Up_R1", "Spin_Up_R2"]
    files = {
        "SourceData/bus.csv": BUS,
        "SourceData/branch.csv": BRANCH,
        "SourceData/dc_branch.csv": DC_BRANCH,
        "SourceData/gen.csv": _csv([_GEN_DEFAULTS, *generators]),
        "SourceData/storage.csv": STORAGE,
        "SourceData/timeseries_pointers.csv": POINTERS,
        "series/Load/ahead.csv": _series([1, 2], lambda hour: [100 + hour, 90]),
        "series/plants.csv": _series(plants, _plants),
        "series/real_wind.csv": _series(["Hill"], lambda period: [period % 12], per_day=288),
    }
    for name, text in files.items():
        if changed := name.endswith(f"/{file}"):
            assert old in text
            if new is None:
                continue
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text.replace(old, new, 1) if changed else text)
    return folder
