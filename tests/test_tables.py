import re
import shutil

import pytest

from fe2kind_cli import InputError, load
from fe2kind_cli.inputs.points import read_points
from fe2kind_cli.inputs.tables import read_columns
from fe2kind_cli.inputs.text import stream_lines
from tests.conftest import DATA

ROWS = [[1.5, -2.0], [3.0, 0.25], [-0.5, 10.0]]
CLEAN = "x,z\n1.5,-2\n3,0.25\n-0.5,1e1\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def reading(text, width=2, columns=None):
        (tmp_path / "t.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_columns(tmp_path / "t.csv", width, columns).tolist()

    return reading


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN[4:],
        ("\ufeff" + CLEAN[4:]).encode(),
        GERMAN,
        GERMAN[4:],
        GERMAN.replace(";", "\t"),
        GERMAN.replace(";", "  "),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", ", "),
        CLEAN.replace("-", "−"),
        CLEAN.replace("\n", ",,\r\n"),
        CLEAN.replace("\n", "\n\n,\n"),
        "Training data, run 3\n\n" + CLEAN,
        "Training data 2026\n" + CLEAN[4:],
        "Training data\n" + CLEAN.replace(",", " "),
        "# " + CLEAN,
        ("Größe\n" + CLEAN).encode("cp1252"),
        CLEAN.encode("utf-16"),
        '"","x","z"\n"1",1.5,-2\n"2",3,0.25\n"3",-0.5,10\n',
        '"x" "z"\n"1" 1.5 -2\n"2" 3 0.25\n"3" -0.5 10\n',
        "x z\n1 1.5 -2\n2 3 0.25\n3 -0.5 10\n",
        ",x,z\n0,1.5,-2\n1,3,0.25\n2,-0.5,10\n",
        '"x","z"\n"1,5","-2"\n"3","0,25"\n"-0,5","10"\n',
    ],
)
def test_tables_as_people_save_them(read, text):
    assert read(text) == ROWS


def test_columns_by_name_or_number(read):
    text = "site,Z,note,X\na,-2,,1.5\nb,0.25,wet,3\nc,10,,-0.5\n"
    assert read(text, columns=["x", "z"]) == read(text, columns=["4", "2"]) == ROWS
    with pytest.raises(InputError, match="Did you mean 'note'"):
        read(text, columns=["x", "notes"])


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (CLEAN.replace("0.25", ""), 3),
        (CLEAN.replace("0.25", "NA"), 3),
        (CLEAN.replace("3,", "#N/A,"), 3),
        (CLEAN.replace("0.25", "abc"), 3),
        (CLEAN.replace("0.25", "1e999"), 3),
        (CLEAN.replace("1.5", "abc"), 2),
        (CLEAN.replace("1.5,-2", "abc,def"), 2),
        (CLEAN.replace("1.5", ""), 2),
        (CLEAN[4:].replace("-2", "oops"), 1),
        (CLEAN[4:].replace("1.5,-2", "1.5"), 1),
        (CLEAN.replace("1.5", "1,5"), 2),
        (CLEAN.replace("0.25", "0,25"), 3),
        (CLEAN + "total,8.25\n", 5),
        (CLEAN.replace(",", " ").replace(" 0.25", ""), 3),
        (GERMAN.replace("0,25", "1.025"), 3),
        ("x\tz\n1,234\t5\n", 2),
        ("a,b,c\n1,2,3\n", 2),
    ],
)
def test_nothing_is_silently_misread_or_dropped(read, text, line):
    with pytest.raises(InputError, match=f"line {line} "):
        read(text)


def test_usual_headings_outrank_the_order(tmp_path):
    (tmp_path / "t.csv").write_text("Z,note,x\n-2,a,1.5\n")
    assert read_columns(tmp_path / "t.csv", 2, usual=[("x", "z"), ("x", "y")]).tolist() == ROWS[:1]


def test_one_column(read):
    with pytest.raises(InputError, match="line 1 "):
        read("about 0.25\n1\n", 1)
    assert read("x\n0,5\n1\n", 1) == read("0.5\n1", 1) == [[0.5], [1]]
    with pytest.raises(InputError, match="decimal mark"):
        read("0,5\n1,5\n", 1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_lines_survive_any_chunking(encoding):
    data = "Größe\r\n1\r\n\r\n2".encode(encoding)
    chunks = (data[i : i + 1] for i in range(len(data)))
    assert [line for lines in stream_lines(chunks, "t") for line in lines] == ["Größe", "1", "", "2"]


def test_a_stored_result_outlives_its_data_file(cli, tmp_path):
    (tmp_path / "sub").mkdir()
    shutil.copy(DATA / "training.csv", "sub")
    (tmp_path / "sub" / "c.yaml").write_text(
        "problem: {name: gp-ssm, data: training.csv}\nsolver: {name: nystrom, nodes: 300}"
    )
    assert cli("run", "sub/c.yaml").status == 0
    before = load("outputs/c")(0.5)
    shutil.rmtree("sub")
    assert float(cli("eval", "outputs/c", "--at", "0.5").out.split(",")[-1]) == before
    assert cli("run", "outputs/c/config.yaml", "--out", "again").status == 0


SITES = "site,x,y,note\nA,1.5,-2,a\nB,3,0.25,b\nC,-0.5,10,c\n"


@pytest.fixture
def sites(tmp_path):
    def reading(text):
        (tmp_path / "t.csv").write_text(text)
        return read_points(tmp_path / "t.csv", None, None)["points"].tolist()

    return reading


@pytest.mark.parametrize("cell", ["A", "a", "B", "note"])
@pytest.mark.parametrize("text", ["x\ty", '"two\n\n# lines"', "<b>a|b</b>", "=F(A1;B1)", '5" pipe', '"#1, ""q"""'])
def test_a_column_that_is_not_used_may_hold_anything(sites, cell, text):
    assert sites(re.sub(rf"\b{cell}\b", lambda _: text, SITES)) == ROWS


def test_headings_may_be_years(sites):
    assert sites("x,y,2019,2020\n1.5,-2,7,8\n") == ROWS[:1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SITES + "Total,4,8.25,\n", "line 5 .* totals"),
        ("site,e,n\nA,1,2\nB,1,3\nC,2,2\nD,1,1\nYhteensä,5,8\n", "sums of the others"),
        (SITES.replace("-2", "NA"), "line 2 .*column 3 is not a number: 'NA'"),
        (SITES.replace("1.5", ""), "line 2 .*column 2 is missing"),
        ("site,e,n\nA,NA,NA\nB,1,\nC,1,2\n", "line 2 .*column 2 is not a number"),
        ("site,e,n\nA,1,\nC,1,2\n", "line 2 .*column 3 is missing"),
        (SITES.replace("B,", '"B,'), "line 3 .*quotation mark"),
        (SITES.replace("A,", '"A,').replace("C,", '"C,'), "line 2 .*quotation mark"),
    ],
)
def test_a_fault_in_a_table_of_sites_is_named(sites, text, words):
    with pytest.raises(InputError, match=words):
        sites(text)
