import re
import shlex
import subprocess
import sys


def test_the_demo_scores_the_real_node_and_plots_it(tmp_path):
    folder = tmp_path / "démo: 1"
    command = [sys.executable, "-m", "sm_filter_ros.cli", "demo", "-o", folder]
    done = subprocess.run(command, capture_output=True, text=True, timeout=400, cwd=tmp_path)
    assert done.returncode == 0, done.stderr

    def figure(label):
        return float(re.search(rf"^ +{label} +([\d.]+)", done.stdout, re.M)[1])

    assert figure("estimates received") >= 0.99 * 1200
    # Although the plant changes
    assert figure("RMS error of the estimate") < figure("RMS error of the sensor") / 4
    assert figure("mean half-width") < 0.155
    assert figure("coverage") > 99.5
    assert (folder / "demo.png").read_bytes().startswith(b"\x89PNG")

    assert done.stdout.count("Next") == 1
    report, run = map(shlex.split, done.stdout.splitlines()[-2:])
    assert report[-3] == run[-3] == str(folder / "fresh")
    subprocess.run(run, capture_output=True, check=True, cwd=tmp_path)
    assert (folder / "fresh.csv").is_file()
