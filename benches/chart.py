"""The comparisons as bars: how many times gridtoll's time each peer takes."""

from __future__ import annotations

import textwrap
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from harness import Comparison


def draw(comparisons: list[Comparison], hardware: str, path: Path) -> None:
    figure = Figure(figsize=(10, 1.2 + 0.42 * len(comparisons)), layout="constrained")
    axes = figure.subplots()
    ratios = [comparison.ratio for comparison in comparisons]
    bars = axes.barh(
        range(len(ratios)),
        [ratio - 1 for ratio in ratios],
        left=1,
        color=["#1f6f8b" if ratio >= 1 else "#c8553d" for ratio in ratios],
        tick_label=[_label(comparison) for comparison in comparisons],
    )
    axes.bar_label(bars, [comparison.ratio_text for comparison in comparisons], padding=3)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(
        xscale="log",
        xlim=(min(*ratios, 1) / 4, max(*ratios, 1) * 5),
        ylim=(len(ratios) - 0.5, -0.5),
        xlabel="The peer's time over gridtoll's",
    )
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.tick_params(axis="y", labelsize=8, length=0)
    axes.spines[["top", "right", "left"]].set_visible(False)
    figure.suptitle(f"To the right of 1, gridtoll is faster\n{hardware}", fontsize=11)
    path.parent.mkdir(exist_ok=True)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "gridtoll"}):
        figure.savefig(path, metadata={"Date": None, "Creator": None})


def _label(comparison: Comparison) -> str:
    lines = comparison.job.split(" (")[0], f"against {comparison.peer.split(';')[0]}"
    return "\n".join(textwrap.shorten(line.replace("`", ""), 70) for line in lines)
