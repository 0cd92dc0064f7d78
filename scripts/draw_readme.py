"""Draw the README's picture: python scripts/draw_readme.py"""

from pathlib import Path

import marketmodel as mm
from marketmodel.report.canvas import panels, render, with_legend

plots = mm.plots(mm.compare("germany"))
titles = ["Offer curve of the market", "Price-duration curve"]
figure, axes = panels(titles, "", "")
for title, target in zip(titles, axes, strict=True):
    (source,) = plots[title].axes
    target.set(xlabel=source.get_xlabel(), ylabel=source.get_ylabel())
    for line in source.lines:
        looks = ("color", "linestyle", "linewidth", "alpha", "label")
        target.plot(*line.get_data(), **{name: line.properties()[name] for name in looks})
(Path(__file__).parents[1] / "docs/germany.png").write_bytes(render(with_legend(figure), "png"))
