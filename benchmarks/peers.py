"""Affinery beside QuantLib, FinancePy, pyesg, textbook NumPy and `sympy.lambdify`: speed, memory and accuracy.

`python benchmarks/peers.py` needs nothing but Python. The peers pin their own versions of NumPy and Numba, so the first
run installs them, and this checkout, in `.peers/`. Every contender then runs there, in one process.
"""

import argparse
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
HOME = ROOT / ".peers"
PEERS = ("QuantLib==1.44", "financepy==1.1.2", "pyesg==0.1.5")
PARTS = ("scalar", "pairs", "grid", "options", "solver", "paths", "calibration", "building", "accuracy")


def environment() -> Path:
    """The Python of the peers' environment, which is set up unless its stamp says that it has been."""
    python, stamp = HOME / ("Scripts/python.exe" if os.name == "nt" else "bin/python"), HOME / "installed.txt"
    wanted = "\n".join([*PEERS, str(ROOT), (ROOT / "pyproject.toml").read_text("utf-8")])
    if not stamp.is_file() or stamp.read_text("utf-8") != wanted:
        print(f"Installing {', '.join(PEERS)} in {HOME}", file=sys.stderr)
        venv.create(HOME, with_pip=True, symlinks=os.name != "nt")
        if subprocess.run([python, "-m", "pip", "install", "--quiet", *PEERS, "-e", ".[numba]"], cwd=ROOT).returncode:
            sys.exit("The peers could not be installed. FinancePy needs Python 3.13 or earlier.")
        stamp.write_text(wanted, "utf-8")
    return python


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default all")
    parts = parser.parse_args().parts or PARTS
    if unknown := sorted(set(parts) - set(PARTS)):
        parser.error(f"there is no part called {unknown[0]}; choose from {', '.join(PARTS)}")
    if Path(sys.prefix).resolve() != HOME.resolve():
        sys.exit(subprocess.run([environment(), __file__, *parts]).returncode)

    import accuracy
    import workloads
    from contest import describe_machine

    describe_machine("numpy", "numba", "QuantLib", "financepy", "pyesg")
    for part in parts:
        if part == "accuracy":
            accuracy.draw(ROOT / "docs" / "figures" / "accuracy.png")
        else:
            getattr(workloads, part)()


if __name__ == "__main__":
    main()
