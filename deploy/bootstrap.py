"""Install Spinwell into `.venv`, then run the demo or the tests. Needs only Python 3.11 or later.

python deploy/bootstrap.py demo [options of spinwell demo]
python deploy/bootstrap.py test [options of pytest]
python deploy/bootstrap.py install
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
CONSTRAINTS = ROOT / "deploy" / "constraints.txt"
COMMANDS = {"demo": ["-m", "api.cli", "demo"], "test": ["-m", "pytest", "-n", "2"], "install": None}


def install(target: str) -> None:
    """Does nothing when nothing has changed, so that the demo starts with no internet."""
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + CONSTRAINTS.read_bytes() + bytes(ROOT)).hexdigest()
    stamp = ENVIRONMENT / "spinwell-installed"
    if stamp.exists() and stamp.read_text() in (f"{wanted} {target}", f"{wanted} .[dev]"):
        return
    print(f"Installing Spinwell into {ENVIRONMENT}", flush=True)
    try:
        venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    except (subprocess.CalledProcessError, SystemExit):
        sys.exit("This Python cannot create environments. On Debian or Ubuntu: sudo apt install python3-venv")
    pip = [PYTHON, "-m", "pip", "install", "--quiet", "--constraint", CONSTRAINTS, "--editable", target]
    done = subprocess.run(pip, cwd=ROOT, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{done.stdout}{done.stderr}\nThe install failed: pip's reason is above.")
    stamp.write_text(f"{wanted} {target}")


def main() -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 - this script is what an older Python meets first
        sys.exit(f"Spinwell needs Python 3.11 or later; this is {sys.version.split()[0]}.")
    if len(sys.argv) < 2 or sys.argv[1] not in COMMANDS:
        sys.exit(__doc__)
    install(".[dev]" if sys.argv[1] == "test" else ".")
    if (command := COMMANDS[sys.argv[1]]) is None:
        return 0
    arguments = [str(PYTHON), *command, *sys.argv[2:]]
    if sys.argv[1] == "test":
        os.chdir(ROOT)
    if os.name != "nt":  # so that a signal meant for Spinwell reaches it
        os.execv(PYTHON, arguments)
    child = subprocess.Popen(arguments)
    while True:
        try:
            return child.wait()
        except KeyboardInterrupt:  # the child has it too, and is making the transmitter safe
            continue


if __name__ == "__main__":
    sys.exit(main())
