import re
from pathlib import Path

import pytest


def test_it_writes_two_files_and_prints_the_sizes_that_the_header_states(cli, logs):
    printed = cli("export", logs.table_model, "-o", "src/filter", "--name", "Speed_2", "--mode", "global").out
    header = Path("src/filter/Speed_2.h").read_text()
    assert sorted(path.name for path in Path("src/filter").iterdir()) == ["Speed_2.c", "Speed_2.h"]
    ram, stack, flash, _ = (size.replace(",", "") for size in re.findall(r"\d+,\d{3}|\d+(?= bytes)", printed))
    assert all(f" {size} bytes" in header for size in (ram, stack, flash))
    assert "u[0]: throttle" in header and "out[0]: speed" in header
    cli("export", logs.table_model, "-o", "src/filter", "--name", "Speed_2")
    assert "local mode" in Path("src/filter/Speed_2.h").read_text()


@pytest.mark.parametrize(
    "name", ["", "2fast", "_a", "a-b", "a b", "../a", "ü", "a\n", "a" * 49, "math", "String"]
)
def test_a_name_that_c_cannot_take_is_refused(name, cli, logs):
    assert "name" in cli.fails("export", logs.table_model, "-o", "out", f"--name={name}")
    assert not Path("out").exists()


def test_only_an_export_is_written_over(cli, logs):
    Path("main.c").write_text("int main(void);")
    assert "main.c exists and is no export" in cli.fails(
        "export", logs.table_model, "-o", ".", "--name", "main"
    )
    assert "is not a folder" in cli.fails("export", logs.table_model, "-o", "main.c", "--name", "a")
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("main.c", "int main(void);")]


def test_a_paper_model_has_no_rates(cli, logs):
    assert "no rates" in cli.fails("export", logs.table_model, "-o", ".", "--name", "a", "--rates")
