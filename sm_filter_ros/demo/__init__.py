"""The whole path on the paper's plant: simulate, record, fit, run the node over DDS, score and plot."""

import os
from pathlib import Path

from sm_filter_ros.demo.isolation import isolate


def run(output_dir: str | os.PathLike[str]) -> None:
    """Run the demo, leaving its bags, model and plot in `output_dir`."""
    confinement = isolate()  # before numpy starts threads, after which only root may enter a namespace
    from sm_filter_ros.demo.steps import demonstrate

    demonstrate(Path(output_dir), confinement)
