"""A dense matrix as plain text, one row a line, as numpy.savetxt and MATLAB write it."""

import re

import numpy as np

from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.formats.numbers import NotANumber, parse_number, quoted
from rkfd.formats.request import check_matrix_size
from rkfd.formats.text import split_cells, without_comment


def read(text: str) -> Array:
    lines = [
        (number, without_comment(line).strip(" \t;,[]"))
        for number, line in enumerate(text.split("\n"), 1)
    ]
    lines = [(number, line) for number, line in lines if line and line[0] != "%"]
    if not lines:
        raise InputError("holds no numbers. Write one row of the matrix on each line.")
    delimiter = delimiter_of(lines[0][1])
    width = len(split_cells(lines[0][1], delimiter))
    check_matrix_size(len(lines), len(lines) * width)
    rows = []
    for number, line in lines:
        cells = split_cells(line if delimiter == "," else line.replace(",", "."), delimiter)
        if len(cells) != width:
            raise InputError(
                f"line {number} has {len(cells)} values, and line {lines[0][0]} has {width}. The "
                "file may be cut off. Give every row of the matrix in full, with no header."
            )
        rows.append(row_numbers(cells, number))
    matrix = np.array(rows)
    if width == 3 and len(rows) > 3:
        raise InputError(
            "has three columns, as a list of row, column and value has. Put two lines above them: "
            f"`%%MatrixMarket matrix coordinate real general` and `ROWS ROWS {len(rows)}`. The "
            "indices must count from 1."
        )
    return matrix


def delimiter_of(line: str) -> str:
    delimiter = next((mark for mark in ";\t" if mark in line), " ")
    has_commas = "," in line and not re.search(r"\d,\d+ +[-+]?\d", line)
    return "," if delimiter == " " and has_commas else delimiter


def row_numbers(cells: list[str], line: int) -> Array:
    try:
        return np.array(cells, float)
    except ValueError:
        values = []
    for cell in cells:
        try:
            values.append(parse_number(cell))
        except NotANumber as cause:
            raise InputError(
                f"line {line}: {quoted(cell)} {cause} A text matrix holds numbers only; "
                "Matrix Market, .npy, .npz, .mat, HDF5 and PETSc files are read too."
            ) from None
    return np.array(values)
