"""The selectors against sequential loops and peers, and the paper's grid on each back end."""

import subprocess
from functools import cache

from cluster import ROOT
from report import chart, duration, table, three_digits

PROGRAM = str(ROOT / "build/optimised/selectors")
BACKENDS = ["scalar", "sse2", "avx2", "avx512", "neon", "cuda"]
PEERS = {
    "KernSmooth::dpik": ["Rscript", str(ROOT / "bench/peers.R"), "dpik"],
    "ks::Hlscv": ["Rscript", str(ROOT / "bench/peers.R"), "Hlscv"],
    "statsmodels cv_ls": ["/usr/bin/python3", str(ROOT / "bench/statsmodels_peer.py")],
}
# Work, n, d, and what it is compared with.
HEADLINES = [
    ("exact_plugin", 32768, 1, "sequential"),
    ("plugin", 32768, 1, "sequential"),
    ("plugin", 32768, 1, "KernSmooth::dpik"),
    ("exact_lscv_scalar", 1024, 16, "sequential"),
    ("score", 16384, 16, "sequential"),
    ("lscv_full", 1024, 2, "ks::Hlscv"),
    ("lscv_full", 1024, 4, "ks::Hlscv"),
    ("lscv_diagonal", 1024, 2, "statsmodels cv_ls"),
]


def output_of(command: list[str], data: str = "") -> str:
    """Empty if the program is missing or declines."""
    try:
        done = subprocess.run(command, input=data, capture_output=True, text=True, check=False)
    except FileNotFoundError:
        return ""
    return done.stdout if done.returncode == 0 else ""


@cache
def measure(work: str, who: str, count: int, dims: int) -> list[float]:
    """The seconds and, from our program, the result."""
    if who in PEERS:
        text = output_of(PEERS[who], output_of([PROGRAM, "data", "-", str(count), str(dims)]))
    else:
        text = output_of([PROGRAM, work, who, str(count), str(dims)])
    return [float(word) for word in text.split()]


def headlines() -> None:
    rows, bars = [], dict[str, dict[str, float]]()
    for work, count, dims, rival in HEADLINES:
        ours = measure(work, "auto", count, dims)
        theirs = measure("exact_plugin" if work == "plugin" else work, rival, count, dims)
        label = f"{work}, n = {count}, d = {dims}"
        if not theirs:
            rows.append([label, duration(ours[0]), rival, "did not run", ""])
            continue
        # The sequential grid does not whiten, so only its time compares.
        if rival == "sequential" and work != "exact_lscv_scalar" and abs(ours[1] / theirs[1] - 1) > 1e-3:
            raise RuntimeError(f"{label}: {ours[1]} differs from the sequential {theirs[1]}")
        rows.append([label, duration(ours[0]), rival, duration(theirs[0]), f"{three_digits(theirs[0] / ours[0])}×"])
        bars.setdefault(label, {})[rival] = theirs[0] / ours[0]
    table("Bandwidth selection", ["work", "kdeaqp", "against", "its time", "ratio"], rows)
    growth = measure("plugin", "auto", 327680, 1)[0] / measure("plugin", "auto", 32768, 1)[0]
    print(f"\nThe default plug-in takes {growth:.1f} times as long on ten times the points.")
    chart("selectors", "How many times faster kdeaqp selects a bandwidth (logarithmic)", bars, 1)


def grid() -> None:
    backends = [name for name in BACKENDS if measure("exact_plugin", name, 64, 1)]
    cases = [("exact_plugin", 2**k, 1) for k in range(10, 16)]
    cases += [("exact_lscv_scalar", 2**k, d) for k in range(6, 11) for d in (1, 2, 4, 8, 16)]
    cases += [("score", 2**k, d) for k in range(10, 15) for d in (1, 2, 4, 8, 16)]
    rows = [[work, n, d, *(duration(measure(work, name, n, d)[0]) for name in backends)] for work, n, d in cases]
    table("The paper's grid", ["work", "n", "d", *backends], rows)
