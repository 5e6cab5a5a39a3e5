import os
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parent.parent


def test_the_wheel_holds_all_that_the_demo_needs(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(installed := tmp_path / "installed")
        packed = set(wheel.namelist())
    pages = [path for path in (ROOT / "app" / "web").rglob("*.*") if path.suffix != ".pyc"]
    assert {path.relative_to(ROOT).as_posix() for path in pages} <= packed

    variables = {name: value for name, value in os.environ.items() if not name.startswith("NEXTSQUARE_")}
    demo = "import app.cli, sys; print(app.__file__); sys.argv[1:] = ['demo', '--no-serve']; app.cli.main()"
    printed = subprocess.check_output(
        [sys.executable, "-c", demo], cwd=tmp_path, env=variables | {"PYTHONPATH": str(installed)}, text=True
    )
    assert printed.startswith(str(installed))
    assert "The island's next squares" in printed
    assert (tmp_path / "nextsquare-demo.db").exists()
