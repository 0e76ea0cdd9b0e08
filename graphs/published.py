"""The iteration counts in Xing, Huang and Chow (2021). "-" is no convergence in 3,000; "/" is not SPD."""

SIZES = 40_000, 80_000, 160_000, 320_000, 640_000

# By kernel and parameter, then method: five sizes of the ball, then five of the sphere.
_BY_SIZE = {
    ("matern", 0.01): {
        "none": "134 217 397 689 1235 370 713 1252 2195 -",
        "bj": "1209 2249 - - - 1472 2642 - - -",
        "fsai:200": "762 1215 1205 1503 - 504 651 877 1340 1791",
        "fsai:400": "347 693 656 849 1474 247 272 380 470 634",
        "spdhss:100": "3 4 7 14 29 4 4 7 17 34",
        "spdhss:200": "2 3 3 5 10 3 3 3 4 8",
    },
    ("matern", 0.25): {
        "none": "1123 1358 1542 1681 1790 549 559 566 569 570",
        "bj": "574 568 763 704 650 169 197 184 199 197",
        "fsai:200": "56 83 53 63 114 16 23 21 24 28",
        "fsai:400": "26 36 22 28 46 7 9 8 10 12",
        "spdhss:100": "100 148 196 236 294 38 55 71 85 101",
        "spdhss:200": "45 76 122 172 216 11 21 36 51 71",
        "tau:0.1": "85 79 90 88 89 43 43 46 50 49",
        "tau:0.01": "10 10 10 13 10 7 9 12 10 10",
    },
    ("rpy", 0.29): {
        "none": "432 510 1055 1151 1653 549 707 1741 1448 1706",
        "bj": "95 142 181 238 282 51 104 100 139 147",
        "fsai:200": "89 113 137 174 222 31 35 42 50 60",
        "fsai:400": "84 98 122 162 212 24 28 34 37 48",
        "spdhss:100": "40 51 62 77 99 16 22 27 28 31",
        "spdhss:200": "27 36 46 58 75 12 14 22 22 25",
    },
    ("rpy", 0.42): {
        "none": "632 762 1571 1723 2428 809 1063 2566 2132 2515",
        "bj": "150 218 237 328 436 66 140 128 178 191",
        "fsai:200": "137 165 206 266 338 38 43 52 62 77",
        "fsai:400": "125 151 176 244 307 28 32 37 43 56",
        "spdhss:100": "64 79 101 121 157 23 30 35 39 45",
        "spdhss:200": "45 59 74 95 122 16 20 30 29 36",
    },
}

PARAMETERS = {
    "matern": (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0),
    "gaussian": (0.0001, 0.0005, 0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1.0),
    "imq": (0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1.0, 5.0, 10.0, 50.0, 100.0),
}

# For 320,000 points in a ball, by kernel and method: one count for each parameter above.
_BY_PARAMETER = {
    "matern": {
        "none": "41 119 297 687 1896 - - 1684 634 210",
        "bj": "459 1202 2504 - - - 2765 707 172 82",
        "fsai:200": "2659 2623 2045 1518 960 569 266 63 18 6",
        "fsai:400": "1734 1531 1111 831 511 266 108 28 10 4",
        "spdhss:100": "2 3 5 14 62 159 287 245 117 56",
        "spdhss:200": "1 2 4 5 20 58 131 171 92 50",
        "hss:100": "2 3 6 / / / / / / /",
        "hss:200": "2 2 3 6 / / / / / /",
    },
    "gaussian": {
        "none": "103 394 838 2498 2396 1098 695 232 150",
        "bj": "1851 - - - - 989 487 147 85",
        "fsai:200": "- - - 2718 1371 253 106 16 7",
        "fsai:400": "- - - 1498 687 93 43 9 4",
        "spdhss:100": "1 3 21 577 855 563 378 118 65",
        "spdhss:200": "1 2 6 116 284 415 314 106 59",
        "hss:100": "2 3 / / / / / / /",
        "hss:200": "2 2 2 / / / / / /",
    },
    "imq": {
        "none": "1239 2656 - - 2812 1958 1576 915 724 394 284",
        "bj": "- - - 2300 1605 529 322 195 151 97 73",
        "fsai:200": "2839 1092 619 201 121 45 32 24 24 23 23",
        "fsai:400": "1598 535 266 73 51 24 21 18 18 18 17",
        "spdhss:100": "53 249 328 355 291 112 74 38 28 13 10",
        "spdhss:200": "12 71 129 212 195 84 60 33 23 10 8",
        "hss:100": "/ / / / / / / / / / /",
        "hss:200": "/ / / / / / / / / / /",
    },
}

_ERRORS = {
    "tau:0.1": (0.05, 0.05, 0.06, 0.06, 0.06, 0.06, 0.06, 0.06, 0.06, 0.06),
    "tau:0.01": (0.004, 0.003, 0.003, 0.003, 0.003, 0.005, 0.004, 0.005, 0.005, 0.005),
}


def _column(shape: str, n: int) -> int:
    return SIZES.index(n) + len(SIZES) * (shape == "sphere")


def iterations(kernel: str, parameter: float, shape: str, n: int, method: str) -> str | None:
    if (shape, n) == ("ball", 320_000) and parameter in PARAMETERS.get(kernel, ()) and method in _BY_PARAMETER[kernel]:
        return _BY_PARAMETER[kernel][method].split()[PARAMETERS[kernel].index(parameter)]
    row = _BY_SIZE.get((kernel, parameter), {}).get(method)
    return row.split()[_column(shape, n)] if row and n in SIZES else None


def product_error(shape: str, n: int, method: str) -> float | None:
    """Of SPDHSS with a threshold, for Matérn with l = 0.25."""
    return _ERRORS[method][_column(shape, n)] if method in _ERRORS and n in SIZES else None
