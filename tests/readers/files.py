"""Making files in memory."""

import io

import openpyxl


def items(traces):
    return [(trace.values.tolist(), trace.weights.tolist()) for trace in traces]


def saved(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)
