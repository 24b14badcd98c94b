"""The paper's figures: Gao, Li, Xu and Lv, Appl. Sci. 2022, 12, 4843, doi:10.3390/app12104843.

Each tuple has a figure for each of SMALL_SIZES.
"""

SMALL_SIZES = ((3, 10), (3, 15), (5, 20), (5, 25))
LARGE_SIZE = (5, 100)

TABLE_1_SECONDS = {
    "soc": ("0.18 s", "3.93 s", "9.97 s", "208 s"),
    "makespan": ("1.08 s", "362 s", "no proof in 900 s", "no proof in 900 s"),
}
TABLE_2_GAINS = {"soc": (0.443, 0.333, 0.331, 0.3), "makespan": (0.43, 0.376, 0.502, 0.499)}
TABLE_4_MEAN_GAPS_PERCENT = {
    "soc": {
        "ega": (1.94, 1.21, 3.37, 3.63),
        "sega": (4.05, 3.65, 6.49, 17.61),
        "sga": (6.16, 8.78, 12.09, 21.56),
        "studga": (2.39, 2.47, 3.33, 3.87),
        "awga": (3.13, 3.79, 2.8, 4.59),
        "nsga2": (1.03, 1.16, 2.79, 2.12),
        "nsga2_archive": (1.34, 1.15, 2.83, 2.84),
        "nsga3": (0, 0.42, 1.87, 2.48),
    },
    "makespan": {
        "ega": (2.04, 5.05, 10.44, 9.45),
        "sega": (6.21, 6.04, 13.96, 11.63),
        "sga": (7.23, 11.89, 16.62, 16.18),
        "studga": (2.16, 2.65, 13.69, 6.79),
        "awga": (0.13, 0.69, 10.5, 7.21),
        "nsga2": (0, 1.58, 5.33, 1.23),
        "nsga2_archive": (0, 1.11, 5.87, 2.55),
        "nsga3": (0.39, 0.14, 5.38, 2.42),
    },
}
TABLE_5_MEAN_GAINS = {
    "soc": {"ega": 0.0211, "nsga3": 0.0045},
    "makespan": {"ega": 0.0373, "nsga3": 0.0011},
}
