"""The C and Java readers, each in a process of its own that answers over a pipe."""

import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support import ROOT

HERE = Path(__file__).parent


class Reader:
    def __init__(self, *command):
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, encoding="utf-8")

    def send(self, *lines):
        self.process.stdin.write("".join(f"{line}\n" for line in lines))
        self.process.stdin.flush()

    def receive(self):
        line = self.process.stdout.readline()
        assert line, f"{self.process.args[0]} ended with {self.process.wait()}"
        return line.strip()

    def open(self, path):
        self.send(f"open {path}")
        return self.receive()

    def ask(self, symbol, venue=None, milliseconds=0):
        self.send(f"{milliseconds}\t{symbol}" + ("" if venue is None else f"\t{venue}"))

    def answers(self, questions):
        """Each is whether it may trade, and why."""
        for question in questions:
            self.ask(*question)
        return [(yes == "1", why) for yes, why in (self.receive().split() for _ in questions)]

    def why(self, symbol, venue=None):
        return self.answers([(symbol, venue)])[0][1]

    def can_trade(self, symbol, venue=None):
        return self.answers([(symbol, venue)])[0][0]


@pytest.fixture(scope="session")
def readers(tmp_path_factory):
    if not (shutil.which("cc") and shutil.which("javac")):
        pytest.skip("needs a C compiler and a JDK")
    built = tmp_path_factory.mktemp("readers")
    quick = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]
    java = [ROOT / "clients/java/haltstate/HaltTable.java", HERE / "Probe.java"]
    with subprocess.Popen(["javac", *(f"-J{each}" for each in quick), "-d", built, *java]) as javac:
        c = ["cc", "-std=c11", "-O2", "-pthread", "-I", ROOT / "clients/c", HERE / "probe.c", "-o", built / "probe"]
        subprocess.run(c, check=True)
    assert javac.returncode == 0
    both = [Reader(built / "probe"), Reader("java", *quick, "-cp", built, "Probe")]
    yield both
    for reader in both:
        reader.process.communicate(timeout=30)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "halts"
