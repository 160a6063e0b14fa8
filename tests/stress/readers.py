"""Fuzzes the readers for some seconds: `python tests/stress/readers.py 60`.

A mutated file may be read or refused. Any other exception is a finding.
"""

import random
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))

import gridtoll as gt
from samples import BRANCHES, MARKETS, RAW, daily, script

PIECES = [
    *",;\t\"\n\r\0[]()%=:.-+/e'#*^ ",
    "...",
    "1e999",
    "-1",
    "0",
    "99999999999999999999",
    "NaN",
    "inf",
    "25",
    "\xff",
    "9999",
    "0001-01-01",
    "end",
    "1:1e12",
    "mpc.bus",
    "hour",
    "time",
]


def seeds(folder):
    buses = {"bus": list("ABC")}
    return [
        (
            "t.m",
            script(
                folder, after="mpc.bus(:, [3 4]) = mpc.bus(:, [3 4]) / (1e3 * 2^2);"
            ).read_text(),
            lambda path: gt.dispatch(gt.read_case(path)),
        ),
        ("t.raw", RAW, gt.read_case),
        ("t.csv", BRANCHES, lambda path: gt.ptdf(gt.Case(buses, path))),
        (
            "t.csv",
            "Fecha;Hora;A;B\n13/01/2024;1;1,5;2\n13/01/2024;2;3;4\n",
            lambda path: gt.Case(buses, load_mw=path),
        ),
        (
            "t.csv",
            "branch,start,end\nAC,2024-01-13 01:00,2024-01-14\n",
            lambda path: gt.Case(
                buses, {"branch": ["AC"], "from_bus": ["A"], "to_bus": ["C"]}, outages=path
            ),
        ),
        (
            "t.json",
            '{"Resultados":[{"clv_nodo":"N","Valores":[{"fecha":"2022-01-05","hora":"2",'
            '"pml":"1","pml_cng":"0"}]}]}',
            gt.read_prices,
        ),
        *(
            ("t.csv", text, gt.read_prices)
            for text in (
                *MARKETS.values(),
                daily("03/Abril/2016", 2),
                "time,A,B\n2024-01-13 00:00,1,2\n2024-01-13 01:00,1,2\n",
            )
        ),
    ]


def mutate(text, rng):
    for _ in range(rng.randint(1, 4)):
        start = rng.randrange(len(text) + 1)
        text = (
            text[:start]
            + rng.choice(["", text[rng.randrange(len(text) + 1) :][:20], *rng.choices(PIECES, k=4)])
            + text[start + rng.choice([0, 0, 1, 3, 12, 200]) :]
        )
    return text.encode(rng.choice(["utf-8"] * 6 + ["latin-1", "utf-16"]))


def fuzz(rng, keep_going):
    """The number of files tried, and an input for each place that raised."""
    findings, tried = {}, 0
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        targets = seeds(Path(name))
        while keep_going(tried):
            file, text, read = rng.choice(targets)
            tried, data = tried + 1, mutate(text, rng)
            Path(name, file).write_bytes(data)
            try:
                read(Path(name, file))
            except gt.InputError:
                pass
            except Exception as error:
                frame = [
                    frame
                    for frame in traceback.extract_tb(error.__traceback__)
                    if "gridtoll" in frame.filename
                ][-1]
                findings.setdefault(
                    f"{Path(frame.filename).name}:{frame.lineno} {type(error).__name__}",
                    (str(error), data),
                )
    return tried, findings


if __name__ == "__main__":
    deadline = time.monotonic() + float(sys.argv[1])
    tried, findings = fuzz(random.Random(), lambda _: time.monotonic() < deadline)
    for place, finding in findings.items():
        print(place, *finding, sep="\n    ")
    print(f"{tried:,} files, {len(findings)} findings")
    sys.exit(bool(findings))
