"""`sm-filter demo`."""

from argparse import Namespace

from sm_filter_ros import demo


def execute(arguments: Namespace) -> None:
    """Run the demo."""
    demo.run(arguments.target)
