"""Tables as an Excel workbook, in which text is never a formula or a link."""

import io
import math
import numbers
from collections.abc import Mapping
from typing import Any

import pandas as pd
import xlsxwriter

WIDEST = 90


def workbook(sheets: Mapping[str, pd.DataFrame], note: str = "") -> bytes:
    """The `note` floats under the first sheet's table, where a program that reads it sees none."""
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        bold, amount = (
            book.add_format({"bold": True}),
            book.add_format({"num_format": "#,##0.00##"}),
        )
        for name, table in sheets.items():
            sheet, flat = book.add_worksheet(name), table.reset_index()
            for column, (header, cells) in enumerate(flat.items()):
                sheet.write_string(0, column, str(header), bold)
                for row, cell in enumerate(cells, 1):
                    if isinstance(cell, numbers.Integral):
                        sheet.write_number(row, column, cell)
                    elif isinstance(cell, float) and math.isfinite(cell):
                        sheet.write_number(row, column, cell + 0.0, amount)
                    elif not pd.isna(cell):
                        sheet.write_string(row, column, str(cell))
                texts = [str(header), *(cell for cell in cells if isinstance(cell, str))]
                sheet.set_column(column, column, min(max(16, *map(len, texts)) + 2, WIDEST))
            sheet.freeze_panes(1, 1)
            if note and name == next(iter(sheets)):
                sheet.insert_textbox(len(flat) + 2, 0, f" {note}", {"width": 720, "height": 48})
    return content.getvalue()


def workbook_of(result: Mapping[str, Any]) -> bytes:
    """A result's JSON, with its single figures on the first sheet and a sheet for each table."""
    figures, sheets = {}, {}
    for key, content in result.items():
        parts = list(content.values()) if isinstance(content, dict) else content
        if not isinstance(parts, list):
            figures[key] = content
        elif parts and all(isinstance(part, dict) for part in parts):
            labels = list(content) if isinstance(content, dict) else range(1, len(parts) + 1)
            sheets[key] = pd.json_normalize(parts).set_axis(pd.Index(labels, name=""))
        elif parts:
            sheets[key] = pd.Series(content, name=key, dtype=object).rename_axis("").to_frame()
    summary = pd.Series(figures, name="amount", dtype=object).rename_axis("figure").to_frame()
    nested = list | dict | bool
    tables = {"Summary": summary, **{key[:31]: table for key, table in sheets.items()}}
    return workbook(
        {k: t.map(lambda c: str(c) if isinstance(c, nested) else c) for k, t in tables.items()}
    )
