"""`sm-filter play`."""

from argparse import Namespace

from sm_filter_ros.node.player import play


def execute(arguments: Namespace) -> None:
    """Publish the bag."""
    play(
        arguments.log,
        rate=arguments.rate,
        loop=arguments.loop,
        clock=arguments.clock,
        wait_for=arguments.wait_for,
    )
