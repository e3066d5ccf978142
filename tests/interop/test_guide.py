"""The README and the guide show the examples' real code, and what their commands really print."""

import os
import re
import shutil
import subprocess
import tempfile
import time
import unittest
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

TIMEOUT = 60  # seconds; only a failing test waits this long
ROOT = Path(__file__).resolve().parents[2]
README = ROOT / "README.md"
CONFIG = (ROOT / "examples/quick-start.yaml").read_text()
GUIDE = ROOT / "docs/guide"
TASKS = sorted(script.stem for script in ROOT.glob("examples/node/*.js"))

# Parts of the output that differ between runs. A delay must still be a second or more.
VARYING = re.compile(r"after [1-9]\d*\.\d s|\d{4}-\d\d-\d\dT[\d:]+Z|message +\d+")

# The pages use the default ports, and these brokers have free ones.
POSTYARD = """postyard() {
    case $1 in
        publish | subscribe) "$POSTYARD_BIN" "$@" --broker "$SMQP" ;;
        *) "$POSTYARD_BIN" "$@" --broker "$HTTP" ;;
    esac
}
"""


def blocks(page: Path, language: str) -> list[str]:
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def session(page: Path) -> list[tuple[str, str]]:
    """The page's commands, each with the output that it shows."""
    steps = re.split(r"^\$ ", "".join(blocks(page, "console")), flags=re.MULTILINE)[1:]
    return [(command, shown) for command, _, shown in (step.partition("\n") for step in steps)]


def steady(output: str) -> str:
    return VARYING.sub("…", output).rstrip("\n")


@contextmanager
def broker(folder: Path) -> Iterator[dict[str, str]]:
    """Starts the README's broker, and yields the variables that say where it listens."""
    config = folder / "broker.yaml"
    config.write_text(re.sub(r"127\.0\.0\.1:\d+", "127.0.0.1:0", CONFIG))
    command = [os.environ["POSTYARD_BIN"], "serve", "--config", config]
    environment = os.environ | {"RUST_LOG": "error"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        try:
            lines = [process.stdout.readline().split() for _ in range(CONFIG.count("protocol:"))]
            addresses = {line[0].upper(): line[-1] for line in lines}
            yield addresses | {"AMQP_URL": f"amqp://{addresses['AMQP']}"}
        finally:
            process.kill()


def shell(script: str, folder: Path, variables: dict[str, str]) -> str:
    """Runs a script, and returns all that it prints, with its status if it fails."""
    finished = subprocess.run(
        ["bash", "-c", POSTYARD + script.replace("127.0.0.1:15672", variables["HTTP"])],
        cwd=folder,
        # A reader would see Python's warnings, so they count as output.
        env=os.environ | variables | {"PYTHONWARNINGS": ""},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=TIMEOUT,
        check=False,
    )
    return finished.stdout + (f"status {finished.returncode}" if finished.returncode else "")


class Guide(unittest.TestCase):
    maxDiff = None

    def test_the_pages_show_the_examples(self) -> None:
        self.assertEqual(blocks(README, "yaml"), [CONFIG])
        [queues] = blocks(GUIDE / "retries.md", "yaml")
        self.assertIn(queues.removeprefix("queues:\n"), CONFIG)
        self.assertEqual(len(TASKS), 7)
        for task in TASKS:
            page = GUIDE / f"{task}.md"
            python = f"examples/python/{task.replace('-', '_')}.py"
            node = f"examples/node/{task}.js"
            for language, file in [("python", python), ("js", node)]:
                [shown] = blocks(page, language)
                self.assertIn(shown, (ROOT / file).read_text())
            self.assertEqual(session(page)[0][0], f"python3 {python}  # or: node {node}")

    def test_the_commands_print_what_the_pages_show(self) -> None:
        names = [*TASKS, "missing-message", "add-a-user"]
        pages = [README, *(GUIDE / f"{name}.md" for name in names)]
        with ThreadPoolExecutor(4) as pool:
            for page, result in [(page, pool.submit(self.follow, page)) for page in pages]:
                with self.subTest(page.name):
                    result.result()

    def follow(self, page: Path) -> None:
        """Runs a page's commands on a new broker: with Python, and then again with Node."""
        steps = session(page)
        self.assertTrue(steps)
        if page.stem in TASKS:
            steps += [(command.split("# or: ")[-1], shown) for command, shown in steps]
        with tempfile.TemporaryDirectory() as name, broker(folder := Path(name)) as variables:
            # Node looks for amqplib only in the folders above a script.
            generated = shutil.ignore_patterns("node_modules", "*-data")
            shutil.copytree(ROOT / "examples", folder / "examples", ignore=generated)
            (folder / "node_modules").symlink_to(ROOT / "tests/node_modules")
            exports = ""
            for command, shown in steps:
                deadline = time.monotonic() + TIMEOUT
                printed = shell(exports + command, folder, variables)
                # No client is told when a dead letter has reached its new queue.
                while " peek " in command and time.monotonic() < deadline:
                    if steady(printed) == steady(shown):
                        break
                    printed = shell(exports + command, folder, variables)
                self.assertEqual(steady(printed), steady(shown), command)
                if command.startswith("export "):
                    exports += f"{command}\n"
