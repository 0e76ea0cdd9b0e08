"""The time to build and apply each operator, and its memory (tab:info; the paper has 320,000 points)."""

from experiment import Cell, Problem, method_title, parser_for, print_table, run
from launch import started

KERNELS = ("matern", 0.025), ("gaussian", 0.01), ("imq", 1.0)


def costs(cell: Cell) -> str:
    return f"{cell['build']:.2f}, {cell['apply']:.4f}, {cell['bytes'] / 1e9:.3f}" if "build" in cell else "none"


def main() -> None:
    with started(parser_for(__doc__, [4000], ["bj", "fsai:200", "fsai:400", "spdhss:100", "spdhss:200"])) as options:
        for n in options.size:
            problems = [Problem(*kernel, "ball", n) for kernel in KERNELS]
            cells = [run(options, problem, options.methods, solve=False) for problem in problems]
            rows = [[method_title(m), *(costs(column[m]) for column in cells)] for m in ("h2", *options.methods)]
            print_table([f"{n:,} points: build (s), apply (s), GB", *(problem.title for problem in problems)], rows)


if __name__ == "__main__":
    main()
