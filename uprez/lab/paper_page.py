"""Our run of the experiments of Oishi and Gotoh (2022) as a page, beside the figures that they give."""

from collections.abc import Iterator, Mapping, Sequence

from matplotlib.figure import Figure

from uprez.lab import charts, page
from uprez.lab.paper import METHODS, METRICS, Row

NAMES = ("corners", "sequential", "bicubic")
PAPER_FRAMES = 14_400
# PSNR, SSIM and LPIPS by corners, by sequential and by bicubic; then the frames that the first two enhanced.
TABLES_4_AND_6 = {
    ("Tears of Steel", 144): (29.851, 0.843, 0.222, 29.799, 0.841, 0.227, 29.695, 0.837, 0.272, 10388, 10778),
    ("Tears of Steel", 180): (31.214, 0.861, 0.210, 31.144, 0.859, 0.217, 31.122, 0.857, 0.240, 6409, 6541),
    ("Tears of Steel", 270): (32.730, 0.885, 0.187, 32.660, 0.884, 0.193, 32.702, 0.884, 0.198, 2659, 2757),
    ("Big Buck Bunny", 144): (28.152, 0.799, 0.271, 27.452, 0.795, 0.279, 28.101, 0.790, 0.321, 10101, 10907),
    ("Big Buck Bunny", 180): (29.075, 0.818, 0.257, 28.203, 0.815, 0.268, 29.045, 0.811, 0.290, 6360, 6658),
    ("Big Buck Bunny", 270): (30.176, 0.850, 0.223, 30.152, 0.848, 0.231, 30.151, 0.848, 0.238, 2597, 2728),
    ("Herzmark Homestead", 144): (20.478, 0.439, 0.561, 20.484, 0.439, 0.557, 20.377, 0.407, 0.608, 9568, 10150),
    ("Herzmark Homestead", 180): (20.278, 0.433, 0.570, 20.308, 0.432, 0.567, 20.216, 0.412, 0.596, 5868, 6112),
    ("Herzmark Homestead", 270): (20.013, 0.434, 0.560, 20.039, 0.435, 0.559, 19.982, 0.425, 0.572, 2382, 2452),
}
TABLE_5 = {
    24: (28.153, 0.799, 0.271, 27.452, 0.795, 0.279, 28.101, 0.790, 0.320),
    30: (28.044, 0.795, 0.283, 27.377, 0.791, 0.295, 28.001, 0.788, 0.325),
    60: (28.013, 0.786, 0.314, 27.581, 0.783, 0.322, 27.993, 0.783, 0.333),
}
# The points of Figures 10 to 12 that the paper's text states.
FIGURE_10 = {10: 181, 50: 111}
FIGURE_11 = {5: 0.2687, 50: 0.2701}
FIGURE_12 = {20: 0.2694, 50: 0.2667}

QUALITY_HEADER = ["", *(f"{name} {metric.upper()}" for name in NAMES for metric in METRICS), "LPIPS, best first"]


def _triples(rows: Sequence[Row]) -> Iterator[Sequence[Row]]:
    return (rows[at : at + len(METHODS)] for at in range(0, len(rows), len(METHODS)))


def _quality_row(label: str, values: Sequence[float]) -> list[str]:
    order = sorted(NAMES, key=lambda name: values[3 * NAMES.index(name) + 2])
    return [label, *(f"{value:.3f}" for value in values[:9]), ", ".join(order)]


def our_quality(rows: Sequence[Row]) -> list[list[str]]:
    return [
        _quality_row("{video} {rung}p{fps}".format(**runs[0]), [run[metric] for run in runs for metric in METRICS])
        for runs in _triples(rows)
    ]


def _figures(results: dict[str, list[Row]]) -> str:
    batches, lengths = results["batch_sizes"], results["segment_lengths"]
    changes = {row["batch"]: row["treatment_changes"] * PAPER_FRAMES / row["frames_shown"] for row in batches}
    panels: tuple[tuple[str, str, str, Mapping[int, float], Mapping[int, float]], ...] = (
        ("Figure 10", "frames in a batch", "method changes in 10 minutes", changes, FIGURE_10),
        ("Figure 11", "frames in a batch", "LPIPS", {row["batch"]: row["lpips"] for row in batches}, FIGURE_11),
        ("Figure 12", "seconds in a segment", "LPIPS", {row["segment_s"]: row["lpips"] for row in lengths}, FIGURE_12),
    )
    with charts.SCREEN.style():
        figure = Figure((12, 5.5), layout="constrained")
        for column, (title, across, up, ours, theirs) in zip(
            figure.subplots(2, 3, sharex="col").T, panels, strict=True
        ):
            for axes, points, who, colour in zip(
                column, (ours, theirs), ("ours", "the paper"), (charts.BLUE, charts.GREY), strict=True
            ):
                axes.plot(list(points), list(points.values()), "o-", color=colour)
                axes.set(title=f"{title}, {who}", ylabel=up)
            column[1].set_xlabel(across)
        return charts.to_svg(figure)


def render(results: dict[str, list[Row]], every: int) -> bytes:
    theirs = {f"paper: {video} {rung}p24": values for (video, rung), values in TABLES_4_AND_6.items()}
    counts = [
        ("{video} {rung}p{fps}".format(**a), a["frames_shown"], a["frames_enhanced"], b["frames_enhanced"])
        for a, b, _ in _triples(results["rungs"])
    ] + [(label, PAPER_FRAMES, int(values[9]), int(values[10])) for label, values in theirs.items()]
    rates = [_quality_row(f"paper: Big Buck Bunny 144p{fps}", values) for fps, values in TABLE_5.items()]
    parts = [
        page.paragraph(
            "Oishi and Gotoh, A Processing Method for Video Super-Resolution Considering "
            "Feature Value of Frame (2022). "
            f"Ours are simulated on the paper's CPU, and score one frame in {every}. The footage and the encoder "
            "differ from theirs, so compare the order of the methods rather than the values."
        ),
        page.heading("Table 4: quality at each rung"),
        page.table(QUALITY_HEADER, [*our_quality(results["rungs"]), *(_quality_row(*item) for item in theirs.items())]),
        page.heading("Table 5: quality at each frame rate"),
        page.table(QUALITY_HEADER, [*our_quality(results["frame_rates"]), *rates]),
        page.heading("Table 6: frames enhanced"),
        page.table(
            ["", "frames", *NAMES[:2]],
            ([label, f"{total:,}", *(f"{n:,} ({n / total:.0%})" for n in both)] for label, total, *both in counts),
        ),
        page.heading("Figures 10 to 12: batch size and segment length"),
        _figures(results),
    ]
    return page.document("Oishi and Gotoh (2022), run again", parts)
