"""Plot time, storage, error and rank against the number of points, for Matérn with l = 0.1 on balls and spheres.

Regular HSS has a point only where it comes out positive definite.
"""

from pathlib import Path

from experiment import Problem, method_title, parser_for, run
from launch import started
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

PANELS = {
    "build": "Build (s)",
    "apply": "Apply (s)",
    "bytes": "Storage (bytes)",
    "error": "Product error",
    "rank": "Largest rank",
}
SHAPES = "ball", "sphere"


def main() -> None:
    parser = parser_for(__doc__, [2000, 4000, 8000], ["spdhss:100", "spdhss:200", "tau:0.01", "hss:100"])
    parser.add_argument("--l", type=float, default=0.1, help="the paper's plots for thresholds have 0.25")
    parser.add_argument("--output", type=Path, default=Path("scaling.png"))
    with started(parser) as options:
        sizes, methods = sorted(options.size), ["h2", *options.methods]
        cells = {
            s: [run(options, Problem("matern", options.l, s, n), options.methods, solve=False) for n in sizes]
            for s in SHAPES
        }

    figure, lines = Figure(figsize=(15, 6.4), layout="constrained"), {}
    for shape, row in zip(SHAPES, figure.subplots(2, len(PANELS), sharex=True, sharey="col"), strict=True):
        for (key, title), axes in zip(PANELS.items(), row, strict=True):
            for number, method in enumerate(methods):
                found = {n: c[method][key] for n, c in zip(sizes, cells[shape], strict=True) if c[method].get(key)}
                if found:
                    (lines[method_title(method)],) = axes.plot(found.keys(), found.values(), f"C{number}o-")
            start = cells[shape][0]["h2"].get(key)
            if key in ("build", "apply", "bytes") and start:
                (lines["Linear growth"],) = axes.plot(sizes, [start * n / sizes[0] for n in sizes], "k:")
            axes.set(title=f"{title}, {shape}", xscale="log", yscale="log" if axes.lines else "linear")
            axes.set_xticks(sizes, [f"{n / 1000:g}" for n in sizes])
            axes.xaxis.set_minor_formatter(NullFormatter())
            axes.grid(alpha=0.3)
    figure.supxlabel("Points (thousands)")
    figure.legend(lines.values(), lines.keys(), loc="outside upper center", ncols=len(lines), frameon=False)
    figure.savefig(options.output, dpi=90)
    print(f"wrote {options.output}")


if __name__ == "__main__":
    main()
