"""PCG iterations against the kernel's parameter l, for points in a ball (tab:iternum; the paper has 320,000)."""

from experiment import KERNELS, Problem, beside_paper, method_title, parser_for, print_table, run
from launch import started
from published import PARAMETERS


def main() -> None:
    methods = ["none", "bj", "fsai:200", "fsai:400", "spdhss:100", "spdhss:200", "hss:100", "hss:200"]
    parser = parser_for(__doc__, [1500], methods)
    parser.add_argument("--kernel", nargs="+", choices=list(PARAMETERS), default=list(PARAMETERS))
    parser.add_argument("--l", type=float, nargs="+", help="values of l; without it, all of the paper's")
    with started(parser) as options:
        for n in options.size:
            for kernel in options.kernel:
                problems = [Problem(kernel, value, "ball", n) for value in options.l or PARAMETERS[kernel]]
                cells = {problem: run(options, problem, options.methods) for problem in problems}
                rows = [
                    [method_title(m), *(beside_paper(p, m, cells[p][m]) for p in problems)] for m in options.methods
                ]
                print_table([f"{KERNELS[kernel][0]}, {n:,} points", *(f"{p.parameter:g}" for p in problems)], rows)


if __name__ == "__main__":
    main()
