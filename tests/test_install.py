"""The two documented installs, each into a new environment and run from elsewhere."""

import sys
import zipfile

import pytest

from tests.support import ROOT, command, last_json

pytestmark = pytest.mark.extras


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_the_demo(source, tmp_path):
    command("-m", "venv", tmp_path / "env", program=[sys.executable], check=True)
    pip, streamcv = ([str(tmp_path / "env" / "bin" / name)] for name in ("pip", "streamcv"))
    # The README's form, in which the pip of Python 3.11 takes only a URL that names a host.
    requirement = f"streamcv[web] @ git+{ROOT.as_uri().replace('//', '//localhost', 1)}"
    if source == "wheel":
        command("wheel", "--no-deps", "-w", tmp_path, ROOT, program=pip, check=True)
        (requirement,) = tmp_path.glob("*.whl")
        assert "streamcv/py.typed" in zipfile.ZipFile(requirement).namelist()
    command("install", "--no-compile", requirement, program=pip, check=True)
    result = command("demo", "--steps", 2000, "--json", program=streamcv, cwd=tmp_path)
    assert last_json(result)["n"] == 8000
