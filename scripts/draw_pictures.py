"""Draw the manual's pictures: python scripts/draw_pictures.py"""

from pathlib import Path

import marketmodel as mm
from marketmodel.report.canvas import panels, render, with_legend

DOCS = Path(__file__).parents[1] / "docs"

hour = mm.load("germany", {"demand.level": {"distribution": "normal", "mean": 67_000, "std": 1_000}})
mixed = mm.solve(hour.with_game(model="supply-function", pricing="pay-as-bid", tolerance=0.005))
(DOCS / "random-offers.png").write_bytes(render(mm.plots(mixed)["Random offer curves"], "png"))

plots = mm.plots(mm.compare("germany"))
titles = ["Offer curve of the market", "Price-duration curve"]
figure, axes = panels(titles, "", "")
for title, target in zip(titles, axes, strict=True):
    (source,) = plots[title].axes
    target.set(xlabel=source.get_xlabel(), ylabel=source.get_ylabel())
    for line in source.lines:
        looks = ("color", "linestyle", "linewidth", "alpha", "label")
        target.plot(*line.get_data(), **{name: line.properties()[name] for name in looks})
(DOCS / "germany.png").write_bytes(render(with_legend(figure), "png"))
