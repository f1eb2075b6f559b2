import os
import shutil
import subprocess
import sys
from pathlib import Path

from tests.support import ROOT

FORECAST_A_ZERO = """
from stream_fts.models import LastPrice
print(LastPrice().forecast_many([50, 51, 50, 51, 0])[-1])
"""
KERNELS = """
import numba.core.event
from stream_fts.jit import kernel
from stream_fts.jit import compiling_aside

@kernel
def own(): return 1
@kernel
def aside(): return 2
@kernel
def after_failure(): return 3

def load(): aside()
def fail(): raise SystemExit(1)
def load_after_failure(): after_failure()

def main():
    with numba.core.event.install_recorder("numba:compile") as recorder:
        with compiling_aside([load, fail, load_after_failure]):
            own()
        assert (aside(), after_failure()) == (2, 3)
    print(*(event.data["dispatcher"].py_func.__name__ for _, event in recorder.buffer if event.is_start))
"""


def test_a_constant_that_is_changed_in_a_file_without_kernels_is_not_served_from_the_cache():
    shutil.copytree(ROOT / "stream_fts", "stream_fts", ignore=shutil.ignore_patterns("__pycache__"))

    def last_forecast():
        return float(subprocess.run([sys.executable, "-c", FORECAST_A_ZERO], check=True, capture_output=True).stdout)

    assert last_forecast() == 51  # The zero is passed over.
    assert list(Path("stream_fts").rglob("*.nbi"))
    ticks = Path("stream_fts/ticks.py")
    ticks.write_text(ticks.read_text().replace("ZERO_IS_FAR = 12.0", "ZERO_IS_FAR = 1200.0"))
    assert last_forecast() == 0


def test_a_second_process_fills_the_cache_for_the_first_and_its_failure_costs_nothing(tmp_path):
    Path("kernels.py").write_text(KERNELS)
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(ROOT)}
    compiled = subprocess.run(
        [sys.executable, "-c", "import kernels; kernels.main()"], env=variables, check=True, capture_output=True
    )
    assert compiled.stdout.split() == [b"own", b"after_failure"]


def test_a_cache_that_cannot_be_written_is_named_and_not_fatal():
    code = "import resource, signal, kernels\nsignal.signal(signal.SIGXFSZ, signal.SIG_IGN)\n"
    code += "resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))\nprint(kernels.own(), kernels.aside())"
    Path("kernels.py").write_text(KERNELS)
    variables = os.environ | {"NUMBA_CACHE_DIR": str(Path("cache").resolve())}
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=variables)
    assert done.stdout == "1 2\n"
    assert done.stderr.count(f"cannot cache the compiled kernels in {Path('cache').resolve()}") == 1


BOTH_WAYS = """
import polars as pl
from stream_fts import fit_series, run_backtest, simulate_ticks
from tests.support import ROOT

ticks = simulate_ticks(1500).with_columns(bid=pl.col("price") - 1, ask=pl.col("price") + 1, z=pl.col("volume") % 3)
results = [run_backtest(ticks, marks=True, ahead=[30], feature="z", horizon=2, warmup=16, save_state="state")]
for model in ("ar", "tvfrg", "atvf", "tree", ROOT / "examples/ewma.py"):
    results.append(run_backtest(ticks[:400], model=model))
print(*(getattr(own, name).write_csv() for own in results for name in ("forecasts", "marks", "scores")))
print(open("state", "rb").read().hex(), fit_series(ticks["price"][:40], model="hedge").forecasts.write_csv())
"""


def test_kernels_run_as_plain_python_and_give_the_same_values():
    compiled, plain = (
        subprocess.run(
            [sys.executable, "-c", BOTH_WAYS],
            env=os.environ | {"NUMBA_DISABLE_JIT": switch, "PYTHONPATH": str(ROOT)},
            stdout=subprocess.PIPE,
            check=True,
        ).stdout.splitlines()
        for switch in "01"
    )
    assert len(compiled) > 4000
    assert plain == compiled


def test_kernels_load_from_the_cache_without_the_import_of_numbas_compiler():
    code = "import sys; from stream_fts.pipeline.start import *; load_kernels(Settings.of(), Marking())\n"
    code += "print('numba.np.arraymath' in sys.modules)"
    variables = os.environ | {"PYTHONPATH": str(ROOT)}
    runs = [subprocess.run([sys.executable, "-c", code], env=variables, stdout=subprocess.PIPE) for _ in range(2)]
    assert runs[-1].stdout.split() == [b"False"]
