"""Reads tables from text, as the commands read files."""

import io

import openpyxl

from service.files.reading import Files


def files_of(content, **conventions):
    return Files([("f", io.BytesIO(content.encode() if isinstance(content, str) else content))], **conventions)


def read(content, **conventions):
    return [found.event for found in files_of(content, **conventions).events()]


def warnings(content, **conventions):
    files = files_of(content, **conventions)
    list(files.events())
    return " ".join(files.warnings())


def workbook(*rows):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes only"])
    sheet = book.create_sheet("Odczyty")
    for row in rows:
        sheet.append(row)
    book.save(content)
    return content.getvalue()
