"""CPU time and peak memory of a command at a usual size, and at ten times it in one respect.

Usage: python experiments/benchmarks/tenfold.py [file] [days] [stages] [interventions] [draws]
Each command is a new process with an empty compile cache. Linux only.
"""

import datetime
import functools
import os
import random
import subprocess
import sys
import tempfile
from pathlib import Path

FIRST = datetime.date(2020, 1, 1)


def measure(folder: str, *arguments: str) -> str:
    """The cost of one seirjax command, run in `folder`."""
    command = [sys.executable, "-m", "seirjax", *arguments]
    environment = os.environ | {"SEIRJAX_CACHE": folder}
    with Path(folder, "log").open("w+") as log:
        process = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        log.seek(0)
        if status:
            sys.exit(log.read())
    return f"{usage.ru_utime + usage.ru_stime:.1f} s, {usage.ru_maxrss / 1000:,.0f} MB"


def read(megabytes: int) -> str:
    """Add up a CSV with a row for each district, age group and day."""
    noise = random.Random(0)
    days = [str(FIRST + datetime.timedelta(day)) for day in range(1000)]
    with tempfile.TemporaryDirectory() as folder:
        with Path(folder, "cases.csv").open("w") as file:
            file.write("date,district,age,new_cases,new_deaths,rate\n")
            group = 0
            while file.tell() < megabytes * 1e6:
                labels, group = f"District {group // 10},{group % 10}0-{group % 10}9", group + 1
                counts = noise.choices(range(500), k=len(days))
                file.writelines(
                    f"{day},{labels},{n},{n // 50},{n / 7:.2f}\n" for day, n in zip(days, counts, strict=True)
                )
        return measure(folder, "read", "cases.csv", "--sum")


@functools.cache
def infer(command: str, days: int = 100, stages: int = 3, interventions: int = 2, draws: int = 1000) -> str:
    """Fit or sample cases that grow for 20 days and then stay level."""
    noise = random.Random(0)
    counts = (round(20 * 1.12 ** min(day, 20) * noise.gammavariate(20, 1 / 20)) for day in range(days))
    flags = [f"--intervention={20 + k * (days - 20) // interventions}" for k in range(interventions)]
    flags += [f"--set=model.latent_stages={stages}", f"--set=sampler.draws={draws}", "--population=1e9"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "cases.csv").write_text("day,new\n" + "".join(f"{day},{n}\n" for day, n in enumerate(counts)))
        return measure(folder, command, "cases.csv", *flags)


JOBS = {
    "file": lambda times: read(20 * times),
    "days": lambda times: infer("fit", 100 * times, 3, 2),
    "stages": lambda times: infer("fit", 100, 3 * times, 2),
    "interventions": lambda times: infer("fit", 100, 3, 2 * times),
    "draws": lambda times: infer("sample", draws=1000 * times),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or JOBS:
        print(f"{name}: usual {JOBS[name](1)}; tenfold {JOBS[name](10)}", flush=True)
