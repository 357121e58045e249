"""However the same grid is written, it reads the same; whatever is wrong, the line is named."""

import random
import re

import pytest

from fcuc.errors import InputError
from tests.grid.readers.psse_raw.town import changed, load, read, town

BLOCKED_DC = """'DC1',0,5,100,250
4,1,25,5,0,10,230,0.5,1
6,1,25,15,0,10,230,0.5,1"""


@pytest.fixture(scope="module")
def plain():
    raw = read(town())
    assert raw.notes == ()
    return raw.case


@pytest.mark.parametrize("version", range(30, 37))
def test_every_version_gives_the_same_case(version, plain):
    assert read(town(version)).case == plain


@pytest.mark.parametrize(
    ("version", "more"),
    [
        (30, {"switched": "7,1,1.05,0.95,0,100,'',25,1,25"}),
        (31, {"switched": "7,1,1.05,0.95,0,100,'',25,1,25"}),
        (32, {"switched": "7,1,0,1,1.05,0.95,0,100,'',25,1,25"}),
        (34, {"switched": "7,1,0,1,1.05,0.95,0,100,'',25,1,25\n6,1,0,0,1.05,0.95,0,100,'',9"}),
        (35, {"switched": "7,'1',1,0,1,1.05,0.95,0,0,100,'',25,1,1,25"}),
        (36, {"shunt": "7,'1',1,0,25,'a name'"}),
    ],
)
def test_shunts_in_each_layout(version, more):
    shunts = read(town(version, **more)).case["Shunt"]
    assert [(shunt["bus"], shunt["b"]) for shunt in shunts if shunt["u"]] == [(7, 0.25)]


def test_version_30_has_its_shunts_in_the_bus_record_and_its_number_in_a_comment():
    text = changed(town(30), "0,100,30,0,1,60 /", "0,100 / PSS/E-30.3", "115,1,0,0", "115,1,2,25")
    [shunt] = read(text).case["Shunt"]
    assert (shunt["bus"], shunt["g"], shunt["b"]) == (7, 0.02, 0.25)
    assert "read as 30" in read(text.replace("PSS/E-30.3", "")).notes[0]


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda text: text.replace(",", " "),
        lambda text: text.replace(",", "\t,  ").replace("\n", "\r\n"),
        lambda text: text.replace("'", '"'),
        lambda text: text.replace("'", ""),
        lambda text: text.replace(",0,0,0,0,1\n", "\n").replace(",0,0,0,0,1,1\n", "\n"),
        lambda text: text.replace("'1',1,1,1,0,0,2", ",,,,,,").replace("\n1,0\n", "\n,0\n"),
        lambda text: text.replace("4,5,'1'", "4,-5,'1'").replace("0.04,", "4D-2,"),
        lambda text: "\n@!IC,SBASE\n" + text.replace("0 /\n", " 0 / End, 'x\n@! I\n\n"),
        lambda text: text.replace("0 /\n", "0,,,\n"),
        lambda text: text[: text.rindex("1,0\n")] + "1,0\nQ",
    ],
    ids=[
        "blanks",
        "padded",
        "quotes",
        "unquoted",
        "short",
        "empty",
        "metered",
        "comments",
        "commas",
        "early-end",
    ],
)
def test_free_format(rewrite, plain):
    assert rewrite(town()) != town()
    assert read(rewrite(town())).case == plain


def test_names_may_hold_separators_and_apostrophes():
    text = changed(town(), "'STEAM'", "'O'HARE, A/1'", "'GAS'", "GAS WORKS")
    assert [bus["name"] for bus in read(text).case["Bus"][:2]] == ["O'HARE, A/1", "GAS WORKS"]


def test_a_section_that_the_comments_skip_is_not_expected(plain):
    text = changed(
        town(36), "0 /\n0 /\n1,'1',242", "0 / END OF SHUNTS, BEGIN GENERATOR DATA\n1,'1',242"
    )
    assert read(text).case == plain


def test_equipment_that_is_off_is_passed_over(plain):
    off = {"facts": "'F',4,0,0", "motor": "7,'1',0", "mtdc": "'M',1,1,1,0,4\n4,1\n1,4\n1,2"}
    raw = read(town(dc=BLOCKED_DC, **off))
    assert raw.case == plain
    assert len(raw.notes) == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (changed(town(), ",33,", ",29,"), "line 1: .*versions 30 to 36"),
        (changed(town(), "0,100", "1,100"), "line 1: .*only changes another case"),
        ("function mpc = case9", "line 1: not a PSS/E raw file"),
        (town()[: town().index("4,5,'1'")], "line 20: .*ends within its branch data"),
        (changed(town(), "250,0,0\n1,0\n0 /", "250,0,0\n0 /"), "line 37: .*lacks a line"),
        (changed(town(), "7,'TOWN'", "6,'TOWN'"), "line 10: bus: the number 6 is given twice"),
        (changed(town(), "0.004,0.04", "0.004,"), "line 21: branch: X is missing"),
        (town(generator="3,'1'"), "line 20: .*two machines at bus 3 have ID 1"),
        (town(motor="7,'1',1"), "line 54: induction machine: not supported in service"),
        (town(gne="'G','MODEL',1,4"), "line 53: GNE devices are not supported"),
    ],
    ids=[
        "version",
        "change",
        "other",
        "cut",
        "record",
        "bus",
        "missing",
        "machine",
        "motor",
        "gne",
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=f"c.raw, {message}"):
        read(text)


def test_all_faults_are_listed_at_once():
    text = changed(town(facts="'F',4,0,1"), "220,50", "22O,50", "4,5,'1'", "4,9,'1'")
    with pytest.raises(InputError) as caught:
        read(text)
    assert re.findall(r"line \d+: [\w ]+: \w+ \w+ \w*", str(caught.value)) == [
        "line 12: load: PL is ",
        "line 21: branch: J names the",
        "line 51: FACTS: not supported in",
    ]


JUNK = [
    "",
    "0",
    "-1",
    "1",
    "2",
    "3",
    "4",
    "7",
    "0.5",
    "1e29",
    "-1e29",
    "1e-29",
    "1e999",
    "nan",
    "x",
]
JUNK += ["'", '"', "/", "Q", ",", "\n", "1_0", "\u0663"]


def damaged(seed):
    rng = random.Random(seed)
    version = rng.choice(range(30, 37))
    text = town(
        version,
        dc=BLOCKED_DC.replace("'DC1',0", "'DC1',1"),
        vsc="'V',1,2\n4,1,1,300,1.01,500,1,900\n5,2,2,40,0.98,500,1,900",
        transformer="4,5,7,'2',1,2,2,9000,0.01,2,'',1\n0,.2,90,0,.3,90,0,.4,90\n1,0\n1,0\n1,0",
        correction="1,0.9,1.1,1.1,0.9" if version < 34 else "1,0.9,1.1,0,1.1,0.9,0,0,0,0",
    ).replace(",0.22,0,0,1", ",0.22,0,0.1,1", 1)
    lines = [line.split(",") for line in text.split("\n")]
    for _ in range(rng.randint(1, 3)):
        at, fault = rng.randrange(len(lines)), rng.random()
        field = rng.randrange(len(lines[at]))
        if fault < 0.8:
            lines[at][field : field + (fault < 0.7)] = [rng.choice(JUNK)]
        elif fault < 0.9:
            lines[at] = lines[at][:field] or [""]
        else:
            lines.insert(at, list(rng.choice(lines)))
    text = "\n".join(",".join(line) for line in lines)
    return text[: rng.randrange(1, len(text))] if rng.random() < 0.05 else text


@pytest.mark.filterwarnings("error")
def test_a_damaged_file_gives_a_case_or_names_its_line(tmp_path):
    cases = 0
    for seed in range(120):
        try:
            # Checking against ANDES's models is the slow part, so only some go through it.
            case = (read(damaged(seed)) if seed % 60 else load(tmp_path, damaged(seed))).case
        except InputError as error:
            assert re.search(r"c\.raw, line \d+: ", str(error)), seed
        else:
            cases += len(case["Bus"]) > 0
    assert 20 < cases < 100
