"""The thermometer's tables and plots, laid out as the labs' analysis expects them."""

import csv
from pathlib import Path


class Table:
    """A CSV file that is whole after every row."""

    def __init__(self, path: Path, channels: list[str], rate_hz: float) -> None:
        self._file = path.open("x", encoding="utf-8", newline="", buffering=1)
        self._writer = csv.writer(self._file)
        self._rate_hz = rate_hz
        self._rows = 0
        self._writer.writerow(["elapsed_s", *channels, *(["dT_C"] if len(channels) == 2 else [])])

    def add(self, sample: list[float]) -> None:
        difference = [sample[1] - sample[0]] if len(sample) == 2 else []
        row = (self._rows / self._rate_hz, *sample, *difference)
        self._writer.writerow(f"{value:.4f}" for value in row)
        self._rows += 1

    def close(self) -> None:
        self._file.close()


def save_plot(path: Path, series: dict[str, list[float]], rate_hz: float) -> None:
    from matplotlib.figure import Figure

    figure = Figure()
    axes = figure.subplots()
    for name, values in series.items():
        axes.plot([index / rate_hz for index in range(len(values))], values, label=name)
    axes.set(xlabel="Time (s)", ylabel="Temperature (°C)")
    axes.legend()
    figure.savefig(path)
