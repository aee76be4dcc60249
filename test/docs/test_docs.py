"""The manual's commands and Python blocks are run or, where they cannot be, checked for what they name."""

import argparse
import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

from sm_filter_ros import Status
from sm_filter_ros.cli.arguments import build_parser
from sm_filter_ros.cli.main import main
from sm_filter_ros.logs import limits as log_limits
from sm_filter_ros.model import limits as model_limits

ROOT = Path(__file__).resolve().parents[2]
PAGES = sorted(ROOT.glob("README.md")) + sorted(ROOT.glob("docs/*.md"))
BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
OTHER_TOOLS = {
    "apt",
    "cd",
    "colcon",
    "export",
    "git",
    "mkdir",
    "pip",
    "ros2",
    "rosdep",
    "source",
    "sudo",
    ".",
}


def manual(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    """The files that the manual's examples take for granted."""
    robot, folder = runpy.run_path(str(ROOT / "test/robot.py")), tmp_path_factory.mktemp("examples")
    robot["record"](folder / "my_bag")
    robot["record"](folder / "other_bag", 400, seed=1)
    robot["record_arm"](folder / "arm_bag", 500)
    robot["tabulate"](folder / "my_log.csv")
    signals = ["-u", "/cmd_vel:linear.x", "-y", "speed=/odom:twist.twist.linear.x"]
    assert main(["fit", str(folder / "my_bag"), *signals, "-o", str(folder / "speed.smf")]) == 0
    return folder


def check_command(words):
    while re.match(r"\w+=", words[0]) and len(words) > 1:
        words = words[1:]
    match [Path(words[0]).name or words[0], *words[1:]]:
        case ["ros2", "run", "sm_filter_ros", "sm-filter", *arguments]:
            check_command(["sm-filter", *arguments])
        case ["sm-filter", "record" | "play" | "demo" as command, *arguments]:
            build_parser().parse_args([command, *arguments])
        case ["sm-filter", *arguments]:
            assert main(arguments) == 0, words
        case ["ros2", "run", "sm_filter_ros", "sm_filter_node", *arguments] | ["sm_filter_node", *arguments]:
            known = (ROOT / "config/sm_filter.yaml").read_text(encoding="utf-8") + " use_sim_time:"
            for name in re.findall(r"-p (\w+)", " ".join(arguments)):
                assert f" {name}:" in known, words
        case ["ros2", "launch", "sm_filter_ros", name, *arguments]:
            source = (ROOT / "launch" / name).read_text(encoding="utf-8")
            if "filter.launch.py" in source:
                source += (ROOT / "launch/filter.launch.py").read_text(encoding="utf-8")
            for argument in arguments:
                assert f'"{argument.partition(":=")[0]}"' in source, words
        case ["make", *targets]:
            for target in (target for target in targets if "=" not in target):
                assert re.search(rf"^{target}:", (ROOT / "Makefile").read_text(), re.MULTILINE), words
        case ["python" | "python3" | "pytest", *arguments]:
            for path in re.findall(r"\b(?:benchmarks|test|scripts)/[\w/.]+", " ".join(arguments)):
                assert (ROOT / path).exists(), words
        case [program, *_]:
            assert program in OTHER_TOOLS or (ROOT / words[0]).is_file(), f"{words} cannot be checked"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_examples_work(page, examples, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(examples, tmp_path / "work"))
    namespace = {}
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        assert language, f"a block of {page.name} names no language, so it would go unchecked"
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language in ("bash", "sh", "shell", "console"):
            for line in re.split(r"\n|&&", code.replace("\\\n", " ").replace("$PWD", str(Path.cwd()))):
                if words := shlex.split(line, comments=True):
                    check_command(words)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for path, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)(?:#([^)]*))?\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_command_line_page_has_exactly_the_options_there_are():
    parser = build_parser()
    (commands,) = (action for action in parser._actions if isinstance(action, argparse._SubParsersAction))
    parsers = [parser, *commands.choices.values()]
    options = {
        option for each in parsers for option in each._option_string_actions if option.startswith("--")
    }
    assert set(re.findall(r"--[a-z][a-z0-9-]+", manual("cli.md"))) == options
    assert all(f"\n## {name}\n" in manual("cli.md") for name in commands.choices)


def test_every_status_is_documented():
    rows = re.findall(r"^\| (\d+) \| `(\w+)`", manual("troubleshooting.md"), re.MULTILINE)
    assert rows == [(str(status.value), status.name) for status in Status]


def test_the_messages_that_are_explained_exist():
    section = manual("troubleshooting.md").partition("## Messages")[2].partition("\n## ")[0]
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "sm_filter_ros").rglob("*.py"))
    source = re.sub(r'"\s+f?"', "", source)
    quoted = re.findall(r"`(.+?)`", "".join(re.findall(r"^\|(.*?)\|", section, re.MULTILINE)))
    assert len(quoted) > 5
    assert [message for message in quoted if message not in source] == []


@pytest.mark.parametrize(("page", "limits"), [("logs.md", log_limits), ("model-format.md", model_limits)])
def test_the_stated_limits_are_the_real_ones(page, limits):
    stated = re.findall(r"\| ([\d,]+)( [GM]iB)? \|", manual(page))
    sizes = [int(number.replace(",", "")) << {"": 0, " MiB": 20, " GiB": 30}[unit] for number, unit in stated]
    assert sizes == [value for name, value in vars(limits).items() if name.startswith("MAX_")]
