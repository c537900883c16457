"""Making files in memory."""

import io
import zipfile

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


def zipped(members, method=zipfile.ZIP_DEFLATED):
    def write(file):
        with zipfile.ZipFile(file, "w", method) as archive:
            for name, content in members.items():
                archive.writestr(name, content)

    return saved(write)


def noted(traces, words):
    return any(words in note for note in traces.notes)
