"""PCG iterations against the number of points, for Matérn and RPY on balls and spheres (tab:iternum1)."""

from experiment import Problem, beside_paper, method_title, parser_for, print_table, run
from launch import started

KERNELS = ("matern", 0.01), ("matern", 0.25), ("rpy", 0.29), ("rpy", 0.42)
SHAPES = "ball", "sphere"


def main() -> None:
    parser = parser_for(__doc__, [2000], ["none", "bj", "fsai:200", "fsai:400", "spdhss:100", "spdhss:200"])
    parser.add_argument("--shapes", nargs="+", choices=SHAPES, default=SHAPES)
    parser.add_argument("--l", type=float, nargs="+", help="only the kernels with these parameters")
    with started(parser) as options:
        columns = [(shape, n) for shape in options.shapes for n in options.size]
        rows = []
        kernels = [kernel for kernel in KERNELS if not options.l or kernel[1] in options.l]
        for kernel in kernels:
            problems = [Problem(*kernel, *column) for column in columns]
            cells = {problem: run(options, problem, options.methods) for problem in problems}
            for method in options.methods:
                counts = [beside_paper(problem, method, cells[problem][method]) for problem in problems]
                rows.append([problems[0].title, method_title(method), *counts])
    print_table(["Kernel", "Preconditioner", *(f"{shape} {n:,}" for shape, n in columns)], rows)


if __name__ == "__main__":
    main()
