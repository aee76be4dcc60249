"""`sm-filter export`."""

from argparse import Namespace

from sm_filter_ros.cli.printing import explain, say, tabulate
from sm_filter_ros.export.writing import ExportChoices, export
from sm_filter_ros.model.model import Model


def execute(arguments: Namespace) -> None:
    """Write the two files, and print what they need."""
    name, folder = arguments.name, arguments.target
    choices = ExportChoices(
        name=name, mode=arguments.mode, single=arguments.float32, rates=arguments.rates, adapt=arguments.adapt
    )
    written = export(Model.load(arguments.model), folder, choices)
    sizes = written.sizes
    say(f"Wrote {folder / name}.h and {folder / name}.c.")
    tabulate(
        [
            ["RAM", f"{sizes.memory:,} bytes, in {name}_filter"],
            ["stack", f"under {sizes.stack:,} bytes on a Cortex-M4"],
            ["flash", f"{sizes.data:,} bytes for the model, and under {sizes.code:,} for the code there"],
        ]
    )
    explain(written.worst_case)
