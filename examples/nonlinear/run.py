"""Run the road benchmark on emulated boards against nonlinear trucks: a function, then an FMU.

pip install ".[fmu]" pythonfmu
python examples/nonlinear/run.py
"""

import sys
import tempfile
from pathlib import Path

from pythonfmu import FmuBuilder
from trucks import derivative

import duio

HERE = Path(__file__).resolve().parent
ROAD = HERE.parent / "road" / "spec.toml"


def main(settings=None):
    """Print both verdicts, and return the results."""
    with tempfile.TemporaryDirectory() as folder:
        fmu = FmuBuilder.build_FMU(HERE / "trucks_fmu.py", folder, [HERE / "trucks.py"])
        results = []
        for name, plant in (("function", derivative), ("FMU", {"fmu": fmu})):
            design = duio.design(ROAD, overrides={"scenario.plant": plant, **(settings or {})})
            results.append(duio.hil(design))
            print(f"As a{'n' * (name == 'FMU')} {name}:")
            for part in results[-1].parts:
                print(f"  {part.word} {part.name}: {part.reason}")
    return results


if __name__ == "__main__":
    function, fmu = main()
    sys.exit(0 if function.passed and fmu.passed else 1)
