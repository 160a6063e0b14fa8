"""The report of an allocation: its totals, its choices, and that every number can be read."""

import pytest

import gridtoll as gt
from grids import triangle, with_column
from gridtoll.case.case import select_hours

MARKUP = "<img src=x>_<b>"
CUT = """() => [...document.querySelectorAll('section td, section th')].filter(cell =>
    cell.getBoundingClientRect().right > cell.closest('.scroll').getBoundingClientRect().right + 1
    || cell.scrollWidth > cell.clientWidth + 1).map(cell => cell.innerText)"""
CELLS = """tables => tables.flatMap(table => [...table.rows].slice(1).flatMap(row =>
    [...row.cells].slice(1).map((cell, at) =>
        [row.cells[0].innerText, table.rows[0].cells[at + 1].innerText, cell.innerText])))"""


def cells(page, section):
    """By row and column, however many pieces the table is in."""
    found = page.eval_on_selector_all(f"#{section} table", CELLS)
    return {(row, header): text for row, header, text in found}


@pytest.fixture
def report(run, browse, tmp_path):
    def of(case, command, *flags, width=1100):
        gt.write_case(case, tmp_path / "case")
        assert run(command, tmp_path / "case", *flags, "--out", tmp_path / "out")[0] == 0
        return browse(tmp_path / "out" / "report.html", width)

    return of


@pytest.mark.parametrize("lang", ["en", "es"])
@pytest.mark.parametrize("payers", [(), ("--transactions", "example:ieee30")])
def test_no_number_is_cut_or_lost(report, tmp_path, lang, payers):
    case = select_hours(gt.example("ieee30"), slice(4000, 4024))
    flags = "--required-revenue", 4e13, "--credit-rent", "--tariff", "kw_month", "--lang", lang
    page = report(case, "allocate", *flags, *payers)
    whole = cells(page, "comparison")
    stored = gt.open_study(tmp_path / "out").comparison
    for method in {header for _, header in whole}:
        assert whole["Total", method] == f"{sum(stored[method].to_pylist()):,.0f}"
    assert len({header for _, header in whole}) == (14 if payers else 6)
    for width in (1100, 768, 400):
        page.set_viewport_size({"width": width, "height": 800})
        page.evaluate("draw()")
        assert page.evaluate(CUT) == []
        assert cells(page, "comparison") == whole


@pytest.mark.parametrize("command", ["allocate", "study"])
def test_the_books_tariffs_and_choices_are_shown(report, command):
    """Nodal prices pay AB 200, BC 1,400 and AC 3,200. The load at C, the reference, pays none."""
    case = triangle(buses={"type": ["pv", "pv", "slack"]}, branches={"cost": [1000, 2000, 3000]})
    methods = ("--allocate", "postage_stamp,areas_of_influence") if command == "study" else ()
    page = report(case, command, *methods, "--credit-rent", "--tariff", "mwh", "--currency", "PEN")
    findings = page.inner_text("#findings")
    assert "Nodal prices have paid 4,600.00 PEN of it, which leaves 1,400.00 PEN" in findings
    assert "paid 200.00 PEN to some assets beyond their cost" in findings
    books = cells(page, "books")
    assert [text for (method, _), text in books.items() if method == "postage_stamp"] == (
        ["700.00", "700.00", "0.00", "4,600.00", "6,000.00", "200.00", "50.0%"]
    )
    assert books["areas_of_influence", "Generators"] == "1,400.00"
    assert cells(page, "tariffs")["Loads", "postage_stamp"] == "4.66667"
    choices = cells(page, "choices")
    assert "reference bus: C" in choices["areas_of_influence", "Choices"]
    assert "generators' share: 0.5" in choices["postage_stamp", "Choices"]
    assert "rent credited: yes" in choices["Every method", "Choices"]


def test_a_negative_credit_is_not_called_a_payment(report):
    """With AC rated 60, AB loses 600, while BC earns 1,800 and AC 2,400."""
    case = triangle(branches={"rating_mw": [None, None, 60], "cost": [100] * 3})
    findings = report(case, "allocate", "--credit-rent").inner_text("#findings")
    assert "make the credit negative, -400.00, so there is 700.00 to allocate" in findings


def test_methods_that_bill_different_sides_are_not_averaged(report):
    case = triangle(buses={"type": ["pv", "pv", "slack"]}, branches={"cost": [100] * 3})
    page = report(case, "study", "--allocate", "postage_stamp,areas_of_influence")
    findings = page.inner_text("#findings")
    assert "postage_stamp, which bills generators and loads, Load C pays the most: 150" in findings
    assert "areas_of_influence, which bills generators alone, Generator GA" in findings
    assert "on average: from" not in findings
    both, alone = cells(page, "comparison"), cells(page, "comparison_generator")
    assert {header for _, header in both} == {"postage_stamp"}
    assert [both[row, "postage_stamp"] for row in ("All generators", "All loads", "Total")] == (
        ["150.00", "150.00", "300.00"]
    )
    assert [row for row, _ in alone] == ["Generator GA", "Generator GB", "Total"]


def test_spanish_with_what_is_unallocated_and_names_that_stay_text(report):
    case = triangle(buses={"area": [MARKUP] * 3, "load_mw": [0, 0, 60]})
    stub = {"branch": "CD", "from_bus": "C", "to_bus": "D", "x": 0.1}
    case = case.replace(
        buses=[*case.buses.to_pylist(), {"bus": "D", "area": "Sur"}],
        branches=[*case.branches.to_pylist(), stub],
    )
    case = case.replace(branches=with_column(case.branches, "cost", [1] * 4))
    flags = "--required-revenue", 4000, "--tariff", "kw_month", "--tariff-by", "area"
    page = report(case, "allocate", "--method", "tracing", *flags, "--lang", "es")
    assert cells(page, "books")["tracing", "Sin asignar"] == "1,000.00"
    assert cells(page, "unpaid")["tracing", "Motivo"] == "no one uses it"
    assert "ingreso requerido: 4,000.00" in page.inner_text("#choices")
    # 1,500 over 60,000 kW for one of a month's 730 hours.
    assert cells(page, "tariffs")[f"Cargas, {MARKUP}", "Tarifa"] == "18.2500"
    assert "Tarifas por kW-mes" in page.inner_text("#tariffs")
    assert page.locator("img, section b").count() == 0
