"""hcwatch example."""

import sys
from argparse import ArgumentParser

import numpy as np


def example(parser: ArgumentParser, words: list[str]) -> None:
    parser.epilog = "50 hourly sensors over 1,000 rows. From row 700, s07 and s21 rise and s34 falls."
    parser.parse_args(words)
    random = np.random.default_rng(1)
    noise = random.standard_normal((1000, 50))
    for row in range(1, len(noise)):
        noise[row] += 0.3 * noise[row - 1]
    noise[700:, [7, 21, 34]] += [2.5, 2.5, -2.5]
    values = noise + random.uniform(10, 90, 50).round()
    times = np.datetime64("2025-01-01T00:00") + np.arange(1000).astype("timedelta64[h]")
    print(",".join(["time", *(f"s{k:02}" for k in range(50))]))
    sys.stdout.writelines(
        f"{time},{','.join(f'{x:.3f}' for x in row)}\n" for time, row in zip(times, values, strict=True)
    )
