"""SPDHSS with a relative threshold τ, for Matérn with l = 0.25: iterations, errors and ranks (tab:test_reltol)."""

from experiment import Cell, Problem, beside_paper, method_title, parser_for, print_table, run
from launch import started
from published import product_error


def error(problem: Problem, method: str, cell: Cell) -> str:
    ours, theirs = (
        f"{cell['error']:.2g}" if "error" in cell else "not run",
        product_error(problem.shape, problem.n, method),
    )
    return ours if theirs is None else f"{ours} ({theirs})"


def largest_rank(_problem: Problem, _method: str, cell: Cell) -> str:
    return str(cell.get("rank", "not run"))


def main() -> None:
    with started(parser_for(__doc__, [4000], ["tau:0.1", "tau:0.01"])) as options:
        problems = [Problem("matern", 0.25, shape, n) for shape in ("ball", "sphere") for n in options.size]
        cells = {problem: run(options, problem, options.methods) for problem in problems}
    rows = [
        [title, method_title(method), *(show(problem, method, cells[problem][method]) for problem in problems)]
        for title, show in (("Iterations", beside_paper), ("Product error", error), ("Largest rank", largest_rank))
        for method in options.methods
    ]
    print_table(["Figure", "Preconditioner", *(f"{problem.shape} {problem.n:,}" for problem in problems)], rows)


if __name__ == "__main__":
    main()
