"""Coverage-guided fuzzing of the project's own parsers. It needs `pip install atheris`.

    python benchmarks/fuzz.py [--seconds N] [TARGET...]

Each target is a function in tests/support/fuzz_targets.py that asserts what must hold for any
input. An input that breaks one is printed; add it to that target's examples.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import atheris

sys.path.insert(0, str(Path(__file__).parents[1]))
with atheris.instrument_imports(include=["proxy"]):
    from tests.support.fuzz_targets import TARGETS

_IN_CHILD = "FUZZ_TARGET"


def fuzz(name, seconds):
    """libFuzzer ends the process that it runs in, so each target has its own."""
    with tempfile.TemporaryDirectory() as corpus:
        for number, example in enumerate(TARGETS[name].examples):
            Path(corpus, str(number)).write_bytes(example)
        options = [f"-max_total_time={seconds}", "-timeout=5", f"-artifact_prefix={corpus}/"]
        result = subprocess.run(
            [sys.executable, __file__, corpus, *options],
            env=os.environ | {_IN_CHILD: name},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            errors="replace",
        )
        findings = [path.read_bytes() for path in Path(corpus).glob("*-*")]
    lines = result.stdout.splitlines()
    print(name, *([*lines[-30:], *findings] if result.returncode else lines[-1:]), sep="\n  ")
    return result.returncode == 0


def main():
    if name := os.environ.get(_IN_CHILD):
        atheris.Setup(sys.argv, atheris.instrument_func(TARGETS[name].check))
        atheris.Fuzz()
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("targets", nargs="*", help=", ".join(TARGETS))
    parser.add_argument("--seconds", type=int, default=60, help="for each target")
    arguments = parser.parse_args()
    broken = [name for name in arguments.targets or TARGETS if not fuzz(name, arguments.seconds)]
    return f"Findings in: {', '.join(broken)}" if broken else 0


if __name__ == "__main__":
    sys.exit(main())
