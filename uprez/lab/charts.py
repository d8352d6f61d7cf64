"""The look that all charts share, and their files."""

import io
from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "uprez",
    "text.parse_math": False,  # names are users' text
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "axes.formatter.useoffset": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "legend.frameon": False,
}
BLUE, ORANGE, GREY, RED = "#1f6fb2", "#e08a1e", "#999999", "#d6336c"
METRIC_LABELS = {
    "vmaf": "VMAF",
    "psnr": "PSNR, dB",
    "lpips": "LPIPS",
    "ssim": "SSIM",
    "vmaf_neg": "VMAF-NEG",
    "wpsnr": "WPSNR, dB",
    "xpsnr": "XPSNR, dB",
    "ssimulacra2": "SSIMULACRA2",
}
MAKER = "uprez report"
PNG_DPI = 300
METADATA: dict[str, dict[str, Any]] = {
    "pdf": {"Creator": MAKER, "CreationDate": None},
    "svg": {"Creator": MAKER, "Date": None},
    "png": {"Software": MAKER},
}
"""By format. With no date, the same logs give the same file."""


class Medium(NamedTuple):
    width_in: float
    font_pt: float

    def style(self) -> Any:
        return mpl.rc_context(STYLE | {"font.size": self.font_pt, "axes.titlesize": self.font_pt})

    @property
    def line_in(self) -> float:
        """The height of a line of text."""
        return 1.25 * self.font_pt / 72


SCREEN, PRINT = Medium(12, 9), Medium(7, 7)
"""Print is as wide as a journal's two columns, so that its text keeps its size on the page."""


def few_ticks(axes: Axes) -> None:
    """Matplotlib allows three letters for a label, and 32.025 needs six."""
    left, right = axes.get_xlim()
    letters = max(len(f"{round(tick, 9):.10g}") for tick in MaxNLocator(5).tick_values(left, right))
    axes.xaxis.set_major_locator(MaxNLocator(5 if letters <= 3 else 3, steps=[1, 2, 5, 10]))


def to_svg(figure: Figure) -> str:
    text = io.StringIO()
    with SCREEN.style():
        figure.savefig(text, format="svg", metadata={"Date": None, "Creator": None, "Type": None, "Format": None})
    return text.getvalue()[text.getvalue().index("<svg") :]


def to_file(figures: Sequence[Figure], kind: str) -> bytes:
    """A PDF has a page for each figure, and the other formats hold one."""
    data = io.BytesIO()
    with PRINT.style():
        if kind == "pdf":
            with PdfPages(data, metadata=METADATA[kind]) as pages:
                for figure in figures:
                    pages.savefig(figure)
        else:
            [figure] = figures
            figure.savefig(data, format=kind, dpi=PNG_DPI, metadata=METADATA[kind])
    return data.getvalue()
