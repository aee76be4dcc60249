"""Set-up for the whole test run. Fixtures are in test/."""

from importlib.util import find_spec

from sm_filter_ros.isolation import isolate

ISOLATION = isolate()

# With launch_testing's plugin, skipping from inside a module would skip its whole folder.
NEEDS = {"test/node": "rclpy", "test/demo": "rclpy", "test/launch_files": "launch_ros"}
LEFT_OUT = {folder: module for folder, module in NEEDS.items() if find_spec(module) is None}
collect_ignore = list(LEFT_OUT)


def pytest_report_header():
    return f"DDS is confined to {ISOLATION}"


def pytest_terminal_summary(terminalreporter):
    for folder, module in LEFT_OUT.items():
        terminalreporter.write_line(f"LEFT OUT: {folder}, because {module} is not installed", yellow=True)
