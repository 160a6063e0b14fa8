"""A synthetic case of two buses as text, to be saved with changes as a folder or a workbook."""

import warnings

import openpyxl

import gridtoll as gt

# 150 MW at bus 2 draw 100 over the line at 10, and 50 from the local unit at 30.
TABLES = {
    "buses": "bus,load_mw\n1,0\n2,150\n",
    "branches": "branch,from_bus,to_bus,x,rating_mw\nL1,1,2,0.1,100\n",
    "generators": "generator,bus,p_max_mw,marginal_cost\nG1,1,200,10\nG2,2,200,30\n",
}
BIDS = "bid,source_bus,sink_bus,max_mw,price\nB1,1,2,60,5\n"


def hours(day="2024-03-13", loads=(90, 120, 150)):
    return "time,2\n" + "".join(f"{day} {hour:02}:00,{mw}\n" for hour, mw in enumerate(loads))


def save_folder(folder, files=(), **tables):
    """`tables` replace those of the case, or remove them if `None`; `files` have whole names."""
    named = {f"{name}.csv": text for name, text in (TABLES | tables).items() if text is not None}
    for name, text in (named | dict(files)).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    return folder


def workbook(sheets):
    """Digits become numbers, as when they are typed."""

    def typed(cell):
        try:
            return float(cell)
        except ValueError:
            return cell or None

    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, text in sheets.items():
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            sheet.append([typed(cell) for cell in line.split(",")])
    return book


def saved(book, folder, name="case.xlsx"):
    book.save(folder / name)
    return folder / name


def heard(job, *arguments, **options):
    """What a call returns, or `None` if it refuses, and all that it warns of or refuses."""
    result, refusal = None, []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gt.GridtollWarning)
        try:
            result = job(*arguments, **options)
        except gt.InputError as error:
            refusal = [str(error)]
    return result, "\n".join([*(str(warning.message) for warning in caught), *refusal])
