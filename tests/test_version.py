"""The version names the code, however it was obtained."""

import re
import runpy
import shutil
import subprocess
from pathlib import Path

import pytest

import dprox
from dprox._version import version


@pytest.fixture
def package(tmp_path):
    (tmp_path / "tree/dprox").mkdir(parents=True)
    (tmp_path / "tree/pyproject.toml").touch()
    shutil.copy(Path(dprox.__file__).with_name("_version.py"), tmp_path / "tree/dprox")
    return tmp_path / "tree/dprox"


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_a_checkout_is_named_by_its_commit_and_tag(package, tmp_path):
    def git(*words):
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
        return subprocess.check_output(["git", *identity, *words], cwd=package.parent, text=True).strip()

    (package.parent / ".gitattributes").write_text("dprox/_version.py export-subst\n")
    (package / "code.py").write_text("1")
    git("init", "-q")
    git("add", ".")
    git("commit", "-qm", "first")
    assert version(package) == f"0.2.0.dev1+g{git('rev-parse', '--short', 'HEAD')}"
    git("tag", "v1.3.0")
    assert version(package) == "1.3.0"
    (package / "code.py").write_text("22")
    assert version(package) == "1.3.0+dirty"
    git("commit", "-qam", "second")
    commit = git("rev-parse", "--short", "HEAD")
    assert version(package) == f"1.3.0.post1+g{commit}"
    git("archive", "-o", str(tmp_path / "source.zip"), "HEAD")
    shutil.unpack_archive(tmp_path / "source.zip", tmp_path / "archive")
    assert "+g" in runpy.run_path(str(tmp_path / "archive/dprox/_version.py"))["version"]()


def test_sources_with_no_history_are_named_by_their_content(package, monkeypatch):
    monkeypatch.setattr("dprox._version._ARCHIVED", "$")
    first = version(package)
    assert re.fullmatch(r"0\.2\.0\.dev0\+src\.h\w{9}", first)
    (package / "code.py").write_text("1")
    assert version(package) != first
    (package.parent / "PKG-INFO").write_text("Name: dprox-piecewise\nVersion: 1.4.0\n")
    assert version(package) == "1.4.0"


def test_a_wheel_keeps_the_version_that_it_was_built_with(package):
    (package.parent / "pyproject.toml").unlink()
    (record := package.parent / "dprox_piecewise-1.5.0.dist-info").mkdir()
    (record / "METADATA").write_text("Name: dprox-piecewise\nVersion: 1.5.0\n")
    assert version(package) == "1.5.0"
