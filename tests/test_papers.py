from datetime import date

import numpy as np
import pytest

from stream_fts import papers
from stream_fts.errors import DataError, UsageError
from stream_fts.fitting.method import in_sample_on, one_step
from stream_fts.fuzzy.partitioners import hedge_algebra
from stream_fts.papers import ENROLLMENTS, Study, draw
from stream_fts.progress import SILENT
from tests.support import invoke, invoke_json, market, write_csv


@pytest.fixture(scope="module")
def rows():
    return {(row["method"], row["figure"]): row for row in invoke_json("papers")}


@pytest.mark.parametrize(
    ("method", "figure", "checked"),
    [
        ("tvfrg", "Table 6, order 1, 1972", "13169.5"),
        ("tvfrg", "Table 6, order 1, 1973", "13661.07"),
        ("tvfrg", "Table 6, order 1, 1992", "18421.4"),
        ("tvfrg", "Table 6, order 1, MSE", "140109"),
        ("tvfrg", "Table 6, order 2, 1973", "13891.4"),
        ("tvfrg", "Table 6, order 2, MSE", "47150"),
        ("atvf", "1973, window 2", "13491.6"),
        ("atvf", "1990, Algorithm 3", "18577.1"),
        ("atvf", "Table 3, 7 equal intervals, RMSE", "297"),
        ("atvf", "Table 5, ATVF-PSO, RMSE", "457.1"),
        ("frg", "Table IX, MSE", "26118.6"),
        ("frg", "Chen 1996, MSE", "407521"),
        *(
            ("hedge", f"Table 3, order {order}, RMSE", checked)
            for order, checked in enumerate(["351.0", "203.9", "152.4", "156.2", "152.6", "157.4"], 2)
        ),
        ("hedge", "Table 4, order 4, RMSE", "78.7"),
    ],
)
def test_a_figure_recomputes_to_its_last_digit(rows, method, figure, checked):
    assert round(rows[method, figure]["ours"], len(checked.partition(".")[2])) == float(checked)


def test_every_pso_figure_is_reached_or_beaten(rows):
    searched = [row for row in rows.values() if "best of 30" in row["note"]]
    assert len(searched) == 7 + 1 + 8 + 4
    assert [row["figure"] for row in searched if row["ours"] > row["printed"]] == []
    assert all(row["peeks"] and row["causal_rmse"] > 500 for row in searched)


def test_table_viii_of_the_kmeans_paper_is_exact_and_table_ix_has_one_misprint():
    own = Study("frg", 1, 14, papers.KMEANS_TABLE_3)
    printed = [
        13660,
        13660,
        14795,
        15365.8,
        15175.5,
        15803,
        15958.5,
        16788.2,
        17211.5,
        16376.5,
        15460,
        15175.5,
    ]
    printed += [15175.5, 15365.8, 15803, 16788.2, 18035, 18832, 19332, 19082, 19082]
    assert [own.fit(year) for year in range(1972, 1993)] == pytest.approx(printed, abs=0.051)
    printed[1989 - 1972] = 18932
    assert ((printed - ENROLLMENTS[1:]) ** 2).mean() == pytest.approx(25281, abs=1)


def test_chens_printed_error_comes_from_whole_students():
    own = Study("frg", 1, papers.equal(7))
    assert round(np.mean([(round(own.fit(1971 + t)) - ENROLLMENTS[t]) ** 2 for t in range(1, 22)])) == 407507


def test_eq_21_read_with_the_current_target_for_every_transition_gives_10090():
    knots, squares = papers.TINH_DIEU_TABLE_2, []
    labels = (np.searchsorted(knots, ENROLLMENTS, side="right") - 1).tolist()

    def term(label, target):
        edges = np.linspace(knots[label], knots[label + 1], 5)
        part = edges[np.searchsorted(edges[1:-1], target, side="right") :][:2]
        return (part.mean() + part[int(target >= part.mean())]) / 2

    for t in range(2, len(labels)):
        group = [labels[s] for s in range(2, t + 1) if labels[s - 2 : s] == labels[t - 2 : t]]
        squares.append((np.mean([term(label, ENROLLMENTS[t]) for label in group]) - ENROLLMENTS[t]) ** 2)
    assert round(np.mean(squares)) == 10090


def test_the_fourteen_terms_of_the_hedge_algebra():
    uppers = [14078.56, 14366.18, 14797.6, 15085.22, 15276.96, 15564.58, 15996, 16572.58, 16956.96, 17213.22]
    uppers += [17597.6, 18174.18, 18558.56, 20000]
    assert hedge_algebra(13000, 20000, 14, 0.428)[1:] == pytest.approx(uppers, abs=0.005)


def test_the_last_price_scores_623_on_the_enrollments():
    assert round(papers.rmse(ENROLLMENTS[:-1], ENROLLMENTS[1:])) == 623


@pytest.mark.parametrize("model", ["tvfrg", "atvf", "hedge", "frg"])
def test_a_published_form_reads_its_target_and_the_causal_form_does_not(model):
    own, other = Study(model, 2, papers.equal(7)), np.append(ENROLLMENTS[:-1], 13500)
    fits = [in_sample_on(own.settings, own.knots[None], values)[0, -1] for values in (ENROLLMENTS, other)]
    forecasts = [one_step(own.settings, own.knots[None], values)[0, -1] for values in (ENROLLMENTS, other)]
    assert fits[0] != fits[1]
    assert forecasts[0] == forecasts[1]


def test_no_form_that_peeks_can_be_backtested():
    with pytest.raises(UsageError, match="unknown model"):
        invoke("backtest", "any.csv", "--model", "tvfrg-published")


def test_the_taiex_tables(market_data):
    rows = {row["figure"]: row for row in invoke_json("papers", market_data / "twse/taiex_daily_1995_2015.csv")}
    years = [rows[f"Table II, TAIEX {year}, RMSE"] for year in range(2001, 2005)]
    assert [round(row["ours"], 2) for row in years] == [114.03, 65.97, 53.15, 54.87]
    assert [round(row["last_price_rmse"], 2) for row in years] == [113.34, 66.39, 53.14, 54.93]
    assert round(rows["Table II, mean RMSE"]["last_price_rmse"], 2) == 71.95
    assert round(rows["30 December 2004"]["ours"], 2) == 6086.37
    assert [row["ours"] for name, row in rows.items() if name.startswith("Table I,")] == [
        6,
        14,
        4,
        3,
        9,
        2,
        3,
        5,
        1,
    ]


def test_a_file_without_those_years_is_refused(tmp_path):
    with pytest.raises(DataError, match="2001 to 2004"):
        invoke("papers", write_csv(market(50, symbols=1), tmp_path / "other.csv"))


def test_the_page_draws_each_papers_series_and_its_two_fits(browser, tmp_path):
    (tmp_path / "papers.html").write_bytes(draw(None))
    page, problems = browser.new_page(), []
    page.on("pageerror", problems.append)
    page.goto((tmp_path / "papers.html").as_uri())
    page.wait_for_selector(".js-line", state="attached")
    traces = page.evaluate(
        "[...document.querySelectorAll('.js-plotly-plot')].flatMap(({ data }) => data.map((own) => [own.name, own.y]))"
    )
    assert [name for name, _ in traces] == ["the series", "in-sample", "forecast"] * 5
    assert "is 216.0 and ours is" in page.inner_text("section:last-child p:has-text('not reproduced')")
    assert (traces[1][1][1], len(traces[2][1]), problems) == (pytest.approx(13169.5, abs=0.1), 11, [])


@pytest.mark.parametrize("stamp", ["2004-12-30", "2004-12-30T00:00:00+08:00", "2004-12-29T16:00:00Z", "1104336000"])
def test_a_close_belongs_to_its_day_in_taipei(tmp_path, stamp):
    (file := tmp_path / "taiex.csv").write_text(f"date,close\n{stamp},6100.86\n")
    assert papers.read_closes(str(file), SILENT) == {date(2004, 12, 30): 6100.86}
