"""Tables as an Excel workbook, in which text is never a formula or a link."""

import io
import math
import numbers
from collections.abc import Mapping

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
