"""Every reader of text takes the same numbers in each way that people save them."""

import gzip
from pathlib import Path

import numpy as np
import pytest

import rkfd

TIME = {"step": 0.001, "duration": 0.4, "source": {"ricker": 12}}
BOX = {"h": 10, "box": {"velocity": 2000, "shape": [140, 160]}, "n": 4}
SQUARES = (np.pi * (12 * 0.002 * np.arange(150) - 1.5)) ** 2


def profile(file):
    config = {"N": 9, "h": 5, "frequency": 9, "profile": {"file": file}}
    return rkfd.load_config(config).dtn(np.array([0.01 + 0.001j]))


def offsets(file):
    return rkfd.load_config({"N": 9, "h": 0.01, "k_inf": 9, "c": file}).dtn(np.array([5 + 1j]))


def matrix(file):
    return rkfd.load_config({"h": 1, "operator": {"matrix": file}}).matrices()[0].toarray()


def model(file):
    config = {"h": 10, "frequency": 5, "box": {"velocity": {"file": file}}}
    return rkfd.load_config(config).model.values.array


def wavelet(file):
    return rkfd.load_config(BOX | {"time": TIME | {"source": {"file": file}}}).source.samples()


def points(file, key="sources"):
    return getattr(rkfd.load_config(BOX | {"time": TIME | {key: {"file": file}}}), key).nodes


TABLES = {
    profile: (["depth", "velocity"], [[0, 1500.5], [20.25, 1800], [60, 2400.75]]),
    offsets: (["offset"], [[-1400.5], [125], [0.25], [3]]),
    matrix: (list("abcd"), (np.diag([1500.5, 2, 3, 4.25]) - np.eye(4, k=1)).tolist()),
    model: (["x", "z", "vp"], [[10 * x, 10 * z, 1500.5 + 90 * z + x] for x, z in np.ndindex(5, 6)]),
    wavelet: (
        ["time", "amplitude"],
        np.round([0.002 * np.arange(150), 2000 * (1 - 2 * SQUARES) * np.exp(-SQUARES)], 6).T,
    ),
    points: (["z", "x"], [[20, 1200.5], [40.25, 300], [60, 500]]),
}


def joined(names, rows, mark=",", cell="{:f}".format, end="\n"):
    return "".join(mark.join(row) + end for row in [names, *(map(cell, row) for row in rows)])


def with_comma(value):
    return f"{value:f}".replace(".", ",")


def with_row_names(names, rows, corner, first, mark):
    lines = joined([f'"{name}"' for name in names], rows, mark).splitlines()
    labels = [corner, *(f'"{count}"{mark}' for count in range(first, first + len(rows)))]
    return "".join(f"{label}{line}\n" for label, line in zip(labels, lines, strict=True))


FORMS = {
    "tabs": lambda *table: joined(*table, "\t"),
    "spaces": lambda *table: joined(*table, "   "),
    "pipes": lambda *table: joined(*table, " | "),
    "comma and space": lambda *table: joined(*table, ", "),
    "trailing delimiter": lambda *table: joined(*table, end=",\n"),
    "old Mac": lambda *table: joined(*table, end="\r"),
    "double spacing": lambda *table: joined(*table, end="\n\n"),
    "no last line end": lambda *table: joined(*table)[:-1],
    "decimal commas": lambda *table: joined(*table, ";", with_comma),
    "spaces and decimal commas": lambda *table: joined(*table, " ", with_comma),
    "quoted decimal commas": lambda *table: joined(*table, ",", lambda x: f'"{with_comma(x)}"'),
    "thousands": lambda *table: joined(*table, ",", '"{:,f}"'.format),
    "Fortran": lambda *table: joined(*table, " ", lambda x: f"{x:.12e}".replace("e", "D")),
    "titles": lambda *table: "Line 7 of 2024\nExported on 3 March\n\n" + joined(*table),
    "comments": lambda *table: "# 3 by 4\n" + joined(*table, end=" # checked\n"),
    "remarks": lambda names, rows: joined(names, rows, end=",as measured\n"),
    "pandas": lambda *table: with_row_names(*table, ",", 0, ","),
    "R": lambda *table: with_row_names(*table, "", 1, " "),
    "UTF-16": lambda *table: joined(*table, "\t", end="\r\n").encode("utf-16"),
    "Windows-1251": lambda *table: ("Данные съёмки\n" + joined(*table)).encode("cp1251"),
    "gzip": lambda *table: gzip.compress(joined(*table).encode()),
}


@pytest.mark.parametrize("reader", TABLES)
@pytest.mark.parametrize("form", FORMS)
def test_each_reader_takes_each_form(form, reader, write):
    np.savetxt("clean.txt", TABLES[reader][1])
    result = reader(write("other.csv", FORMS[form](*TABLES[reader])))
    np.testing.assert_allclose(result, reader("clean.txt"), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("reader", [matrix, model, wavelet, offsets, points, profile])
def test_each_reader_refuses_a_number_that_is_cut_off(reader, write):
    names, rows = TABLES[reader]
    rows = np.array(rows if len(rows) > 5 else [*rows, *(np.array(rows) + 70)]) + 0.5
    with pytest.raises(rkfd.InputError, match="seems to be cut off"):
        reader(write("a.csv", joined(names, rows, cell="{:.6e}".format)[:-5]))


@pytest.mark.parametrize(
    ("key", "header"),
    [
        ("sources", "sx,sz,gx,gz"),
        ("sources", "XS,ZS,XR,ZR"),
        ("sources", "source_x (m),source depth (m),a,b"),
        ("receivers", "rx,rz,sx,sz"),
        ("receivers", "rec_x,z,shot,trace"),
    ],
)
def test_a_surveys_headings_name_its_axes(key, header, write):
    nodes = points(write("a.csv", f"{header}\n400,40,70,90\n800,40,70,90\n"), key)
    assert nodes.tolist() == [[4, 40], [4, 80]]


@pytest.mark.parametrize("header", ["a,b", "x,elevation", "x,y", "x (km),z (km)"])
def test_a_survey_whose_headings_do_not_tell_is_refused(header, write):
    with pytest.raises(rkfd.InputError, match=r"a\.csv: its (columns|headings)"):
        points(write("a.csv", f"{header}\n400,40\n800,40\n"))


def test_a_blank_line_is_an_empty_cell_only_in_a_spreadsheets_list(write):
    Path("a.txt").write_text("-400\n-400\n\n125\n")
    assert offsets("a.txt") == offsets([-400, -400, 125])
    with pytest.raises(rkfd.InputError, match="line 3: the cell is empty"):
        offsets(write("a.csv", Path("a.txt").read_text()))


def test_variable_chooses_a_lists_column(write):
    table = {"file": write("a.csv", "depth,offset\n0,-400\n1,125\n"), "variable": "Offset"}
    assert offsets(table) == offsets([-400, 125])
