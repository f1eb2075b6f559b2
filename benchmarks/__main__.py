import argparse
import compileall
import platform
from pathlib import Path

import psutil

import stream_fts
from benchmarks import (
    accuracy,
    ahead,
    checkpoints,
    features,
    fitting,
    kafka,
    market,
    marks_on_time,
    models,
    moments,
    processes,
    scaling,
    soak,
)
from benchmarks.common import market_data
from stream_fts.pipeline.threads import all_cores

USUAL = {
    "models": models.run,
    "stream": models.stream,
    "backtest": processes.backtest,
    "startup": processes.startup,
    "scaling": scaling.run,
    "drain": kafka.drain,
    "quix": kafka.quix,
    "latency": kafka.latency,
    "on-time": marks_on_time.run,
    "takeover": checkpoints.takeover,
}
ALL = USUAL | {
    "kernels": kafka.kernels,
    "state": checkpoints.state,
    "soak": soak.run,
    "accuracy": accuracy.run,
    "ahead": ahead.run,
    "features": features.run,
    "fit": fitting.run,
    "marks": market.report_marks,
    "moments": moments.run,
}

parser = argparse.ArgumentParser(prog="python -m benchmarks")
parser.add_argument("names", nargs="*", help=f"any of {', '.join(ALL)}; all but the last nine by default")
names = parser.parse_args().names or list(USUAL)
if unknown := set(names) - set(ALL):
    parser.error(f"no benchmark is called {', '.join(unknown)}")
compileall.compile_dir(Path(stream_fts.__file__).parent, quiet=2)  # As the peers are, which pip has installed.
cpuinfo = Path("/proc/cpuinfo")
models_named = [line for line in cpuinfo.read_text().splitlines() if "model name" in line] if cpuinfo.exists() else []
processor = models_named[0].split(": ")[1] if models_named else platform.processor()
print(f"{processor}, {all_cores()} cores, Python {platform.python_version()}")
print("Real TAIFEX days" if market_data() else "Simulated days: set STREAM_FTS_MARKET_DATA for real ones")
for name in names:
    print(f"\n{name}", flush=True)
    psutil.cpu_times_percent()
    ALL[name]()
    if (stolen := getattr(psutil.cpu_times_percent(), "steal", 0)) >= 1:
        print(f"  The host gave {stolen:.0f}% of this machine's time to others, so these figures are rough.")
