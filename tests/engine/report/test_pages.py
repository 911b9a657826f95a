import matplotlib
import pytest
from braggplan.engine.about import NOTICE, VERSION
from braggplan.engine.errors import Cancelled, InputError
from braggplan.engine.report.pages import Report

MARKUP = r"$\frac{$ <b>x</b> &amp; 50% (a\b) Müller"


def test_long_tables_break_over_pages_that_all_carry_the_notice(tmp_path, read_pdf):
    with Report("Title", "Subject") as report:
        report.heading("Rows")
        report.table(["Name", "Value"], [[f"row-{n}-", n] for n in range(120)], align="lr")
        report.save(tmp_path / "r.pdf")
    pdf = read_pdf(tmp_path / "r.pdf")
    assert len(pdf.pages) == 3
    for number, page in enumerate(pdf.pages, 1):
        for text in (NOTICE, VERSION, f"Page {number} of 3", "Name Value"):
            assert text in page
    assert all(pdf.text.count(f"row-{n}- {n}") == 1 for n in range(120))


def test_users_text_stays_text_and_stays_on_the_page(tmp_path, read_pdf):
    long = "W" * 300
    own_style = {"text.usetex": True, "font.size": 30}
    with matplotlib.rc_context(own_style), Report(long, MARKUP) as report:
        report.heading(long)
        report.tiles([(long, "1"), ("Two", "12345678901234567890 Gy"), ("Three", "3")])
        report.facts(
            [("Name", long), ("Control", "one\x00two\x1bsix"), ("Script", "山田 \U0001f9ec")]
        )
        report.paragraph(MARKUP)
        report.table(["A", "B"], [[long, "word " * 80], [MARKUP, ""]])
        report.axes(40)[0].set_title(MARKUP)
        report.save(tmp_path / "r.pdf")
    pdf = read_pdf(tmp_path / "r.pdf")
    assert pdf.text.count(MARKUP) == 4
    assert pdf.text.count("word") == 80 and "one two six" in pdf.text
    assert pdf.collisions() == []


def test_a_heading_stays_with_what_follows_it(tmp_path, read_pdf):
    with Report("Title") as report:
        report.reserve(200)
        report.heading("Chart")
        report.axes(60)
        report.save(tmp_path / "r.pdf")
    assert ["Chart" in page for page in read_pdf(tmp_path / "r.pdf").pages] == [False, True]


def test_a_failed_or_cancelled_report_leaves_the_old_file(tmp_path):
    def stop(update):
        raise Cancelled

    path = tmp_path / "r.pdf"
    path.write_text("old")
    with Report("Title") as report:
        with pytest.raises(Cancelled):
            report.save(path, stop)
        with pytest.raises(InputError, match="cannot be written"):
            report.save(path / "inside.pdf")
    assert [p.name for p in tmp_path.iterdir()] == ["r.pdf"] and path.read_text() == "old"
