"""The printed figures on the enrollments, each beside ours."""

from collections.abc import Iterator

import numpy as np

from stream_fts.fitting import forms
from stream_fts.fitting.method import CONSTRICTED, STANDARD, Partition
from stream_fts.fuzzy import partitioners
from stream_fts.jit import Floats
from stream_fts.papers.study import ENROLLMENTS, FIRST_YEAR, Row, Study, rmse

TINH_DIEU_TABLE_2 = np.array([13030, 13588, 14281.5, 15034.57, 15816.57, 16574.5, 17910.6, 19953.8])
KMEANS_TABLE_3 = np.array(
    [13030, 13588, 14434, 15156, 15387, 15533, 15762, 16155, 16598, 16833, 16889, 17534, 18536, 19128, 19536],
    np.float64,
)
MEASURE_OF_LOW = 0.428


def _universe(values: Floats) -> tuple[float, float]:
    """Whole thousands around the values, which for all 22 is the papers' 13000 to 20000."""
    return float(values.min() // 1000 * 1000), float(values.max() // 1000 * 1000 + 1000)


def equal(count: int) -> Partition:
    return lambda values, run: partitioners.grid(*_universe(values), count)


def hedged(count: int) -> Partition:
    return lambda values, run: partitioners.hedge_algebra(*_universe(values), count, MEASURE_OF_LOW)


def tinh_dieu() -> Iterator[Row]:
    first, second = (Study("tvfrg", order, 7, TINH_DIEU_TABLE_2) for order in (1, 2))
    for year, printed in ((1972, 13169.5), (1973, 13661.09), (1992, 18421.6)):
        yield first.row(f"Table 6, order 1, {year}", printed, first.fit(year))
    yield first.row("Table 6, order 1, MSE", 140045.4, first.mse, "not reproduced to the last 0.05%")
    yield second.row("Table 6, order 2, 1973", 13891.4, second.fit(1973))
    yield second.row("Table 6, order 2, MSE", 49873.7, second.mse, "eq. 21 read with each transition's own value")


def tinh_dieu_swarms() -> Iterator[Row]:
    table_9 = (28681, 22076.4, 14603, 10243.7, 8337.6, 6096.4, 4070)
    table_11 = (8551.81, 600.32, 447.67, 387.12, 495.62, 370.6, 319.86, 463.46)
    cases = [(9, 1, count, printed) for count, printed in enumerate(table_9, 8)]
    cases += [(10, 9, 14, 5.08), *((11, order, 7, printed) for order, printed in enumerate(table_11, 2))]
    for table, order, count, printed in cases:
        study = Study("tvfrg", order, count, swarm=CONSTRICTED)
        yield _searched(study, f"Table {table}, order {order}, {count} intervals, MSE", printed, study.mse)


def _searched(study: Study, figure: str, printed: float, ours: float) -> Row:
    return study.row(figure, printed, ours, "best of 30 runs" + ("" if ours <= printed else "; not reached"))


def khiabani() -> Iterator[Row]:
    study = Study("atvf", 10, equal(7))
    yield study.row("1973, window 2", 13492, forms.atvf_window(study.settings, study.knots, ENROLLMENTS[:2], 2, 0))
    testing = forms.one_step(study.settings, study.knots[None], ENROLLMENTS)[0]
    by_algorithm_3 = forms.atvf_window(study.settings, study.knots, ENROLLMENTS[: 1990 - FIRST_YEAR], 2, None)
    yield study.row("1990, Algorithm 3", 18577, by_algorithm_3, peeks=False)
    for table, count, printed in ((3, 7, 455.67), (4, 8, 400.92), (4, 9, 450.3), (4, 10, 330.4)):
        grid = Study("atvf", 10, equal(count))
        yield grid.row(f"Table {table}, {count} equal intervals, RMSE", printed, grid.rmse, "not reproduced")
    yield study.row(
        "Table 5, ATVF, 1990-92, RMSE", 327.5, rmse(testing[-3:], ENROLLMENTS[-3:]), "not reproduced", peeks=False
    )
    recomputed = rmse(np.array([19657.0, 18638.0, 18703.0]), ENROLLMENTS[-3:])
    yield study.row(
        "Table 5, ATVF-PSO, RMSE", 168.3, recomputed, "ours is from the table's own three forecasts", peeks=False
    )


def khiabani_swarms() -> Iterator[Row]:
    for table, count, printed in ((3, 7, 230.4), (4, 8, 317.82), (4, 9, 290.70), (4, 10, 141.90)):
        study = Study("atvf", 10, equal(count), swarm=STANDARD)
        yield _searched(study, f"Table {table}, PSO, {count} intervals, RMSE", printed, study.rmse)


def tinh_dieu_huong() -> Iterator[Row]:
    study = Study("frg", 1, 14, KMEANS_TABLE_3)
    yield study.row("Table VIII, 1975", 15365.8, study.fit(1975))
    yield study.row("Table IX, MSE", 25281, study.mse, "the table has 18932 for 18832 in 1989")
    chen = Study("frg", 1, equal(7))
    yield chen.row("Chen 1996, MSE", 407507, chen.mse, "printed from forecasts rounded to whole students")


def tinh_luong_thi() -> Iterator[Row]:
    for order, printed in enumerate((350.9, 203.9, 152.4, 156.2, 152.6, 157.4), 2):
        study = Study("hedge", order, hedged(7))
        yield study.row(f"Table 3, order {order}, RMSE", printed, study.rmse)
    for order, printed in enumerate((233.64, 97.4, 85, 102, 104.4, 104), 2):
        study = Study("hedge", order, hedged(14))
        yield study.row(f"Table 4, order {order}, RMSE", printed, study.rmse, "Table 2's last intervals are misprinted")


def li() -> Iterator[Row]:
    study = Study("tree", 3, 32)
    yield study.row("Table III, enrollments, RMSE", 216, study.rmse, "not reproduced", peeks=False)


SECTIONS = (tinh_dieu, tinh_dieu_swarms, khiabani, khiabani_swarms, tinh_dieu_huong, tinh_luong_thi, li)
DRAWN = {
    "Tinh and Dieu: time-variant groups on FCM intervals": (
        Study("tvfrg", 1, 7, TINH_DIEU_TABLE_2),
        140045.4**0.5,
    ),
    "Khiabani et al.: an adaptive time-variant window": (Study("atvf", 10, equal(7)), 455.67),
    "Tinh, Dieu and Huong: groups on k-means intervals": (
        Study("frg", 1, 14, KMEANS_TABLE_3),
        25281**0.5,
    ),
    "Tinh, Luong and Thi: hedge algebras": (Study("hedge", 2, hedged(7)), 350.9),
    "Li et al.: the relationship tree": (Study("tree", 3, 32), 216),
}
"""For the page: each paper's first setting, and the RMSE that it prints, or the root of its MSE."""
