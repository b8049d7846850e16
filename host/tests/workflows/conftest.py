import numpy as np
import pytest

import duio
from platoon_benchmark import platoon


@pytest.fixture(scope="session")
def design():
    return duio.design(platoon(duration=6))


@pytest.fixture(scope="session")
def drive():
    """The platoon benchmark at any times, in closed form: nothing of duio's plant is in it."""

    def signals(t, tau=0.07, truth=False):
        columns = {"t": t}
        for j in range(4):
            # The steady response of 1 / (tau s + 1) to 2 sin(t - 0.3 j).
            size, angle = 2 / np.hypot(1, tau), t - 0.3 * j - np.arctan(tau)
            columns[f"s{j + 1}"] = 30 * (4 - j) + 21 * t - size * np.sin(angle)
            columns[f"v{j + 1}"] = 21 - size * np.cos(angle)
            columns[f"u{j + 1}"] = 2 * np.sin(t - 0.3 * j)
            if truth:
                columns[f"a{j + 1}"] = size * np.sin(angle)
        return columns

    return signals


@pytest.fixture
def save(tmp_path):
    def write(columns, name="log.csv"):
        rows = np.column_stack(list(columns.values())).tolist()
        lines = [",".join(columns), *(",".join(map(repr, row)).replace("nan", "") for row in rows)]
        (tmp_path / name).write_text("\n".join(lines) + "\n")
        return tmp_path / name

    return write
