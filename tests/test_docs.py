"""Runs the snippets of the README and of docs/, a page at a time in one folder.

A Python snippet whose first line is `# NAME.py` is saved for a later snippet to run. A snippet
under a `<!-- not run here: REASON -->` comment is only checked for syntax.
"""

import inspect
import os
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest
import typer.main

import streamcv
from benchmarks import cmdstan
from streamcv import controls, gibbs
from streamcv.cli import app
from tests.support import ROOT, free_address

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NEED_EXTRAS = {"pymc", "numpyro", "blackjax", "emcee", "cmdstan", "clusters", "protocol", "web"}
NEED_EXTRAS |= {"nutpie", "finished", "README"}
SNIPPET = re.compile(r"(<!-- not run here: .* -->\n)?```(\w*)\n((?:.*\n)*?)```")


def snippets(page):
    return [found for found in SNIPPET.findall(page.read_text()) if found[1] != "text"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=[pytest.mark.extras] * (page.stem in NEED_EXTRAS))
        for page in PAGES
        if snippets(page)
    ],
)
def test_every_snippet_runs(page, tmp_path, processes):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    if page.stem == "cmdstan":
        (tmp_path / "model").symlink_to(cmdstan.program())
        cmdstan.write_data(tmp_path / "data.json")
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    }
    address = free_address()
    for not_run, language, code in snippets(page):
        # Whatever host a page names, the test stays on a loopback port of its own.
        code = re.sub(r"tcp://[^\s\"']+:5555", address, code)
        assert set(re.findall(r"tcp://([^:]+)", code)) <= {"127.0.0.1"}
        saved = re.match(r"# (\w+\.py)\n", code)
        script = tmp_path / (saved[1] if saved else f"snippet.{language}")
        script.write_text(code)
        run, check = {
            "python": ([sys.executable], ["-m", "py_compile"]),
            "sh": (["bash", "-e"], ["-n"]),
        }[language]
        if not saved:
            options = {"cwd": tmp_path, "env": environment, "stderr": subprocess.STDOUT}
            process = processes.start(script, program=run + check * bool(not_run), **options)
            output = process.communicate(timeout=240)[0]
            assert process.returncode == 0, f"{code}\n{output}"
            assert not re.search("Traceback|error: |no monitor|pg_mismatch", output), (
                f"{code}\n{output}"
            )


def test_links_lead_somewhere():
    for page in PAGES:
        for target, _, heading in (
            link.partition("#") for link in re.findall(r"\]\(([^):]+)\)", page.read_text())
        ):
            linked = page.parent / target if target else page
            assert linked.exists(), f"{page.name}: {target}"
            if heading:
                titles = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
                assert heading in [
                    re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles
                ], heading


def test_every_flag_is_documented():
    text = (ROOT / "docs/command-line.md").read_text()
    commands = typer.main.get_command(app).commands.values()
    flags = {
        flag
        for each in commands
        for option in each.params
        for flag in option.opts
        if flag.startswith("--")
    }
    assert {flag for flag in flags if not re.search(f"`{flag}[` ]", text)} == set()


def test_every_public_argument_is_documented():
    pages = "api", "adapters", "diagnostics", "gibbs"
    text = " ".join((ROOT / f"docs/{name}.md").read_text() for name in pages)
    public = [
        getattr(module, name) for module in (streamcv, controls, gibbs) for name in module.__all__
    ]
    public += [
        import_module("streamcv.cluster").run_chains,
        import_module("streamcv.adapters.base").Adapter,
        gibbs.Gibbs.sample,
    ]
    names = {name for each in public for name in inspect.signature(each).parameters}
    # Only streamcv makes an Estimate.
    names -= {"self", "quantile_table", "hint", "notices", "traces"}
    assert {name for name in names if not re.search(rf"\b{name}\b", text)} == set()
