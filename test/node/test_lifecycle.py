import os
import signal
import sys
import threading
import time
from dataclasses import replace

import pytest
from lifecycle_msgs.msg import Transition
from std_srvs.srv import Trigger

from sm_filter_ros.model import file
from sm_filter_ros.model.schema import FORMAT


def test_every_transition_and_every_invalid_one(spawn):
    node = spawn(autostart=False)
    ids = {
        "configure": Transition.TRANSITION_CONFIGURE,
        "cleanup": Transition.TRANSITION_CLEANUP,
        "activate": Transition.TRANSITION_ACTIVATE,
        "deactivate": Transition.TRANSITION_DEACTIVATE,
    }
    valid = {
        "unconfigured": {"configure": "inactive"},
        "inactive": {"activate": "active", "cleanup": "unconfigured"},
        "active": {"deactivate": "inactive"},
    }
    state = "unconfigured"
    for step in ["configure", "activate", "deactivate", "activate", "deactivate", "cleanup", "configure"]:
        for label in ids.keys() - valid[state].keys():
            assert not node.change(ids[label])
            assert not node.change(label)
            node.says(f"invalid transition '{label}' while {state}")
        assert not node.change(99)
        assert node.state == state
        assert node.change(ids[step])
        state = valid[state][step]
        assert node.state == state
    node.says("back end")


@pytest.mark.parametrize("steps", [[], ["configure"], ["configure", "activate"]])
def test_shutdown_from_every_state(spawn, steps):
    node = spawn(autostart=False)
    assert all(node.change(step) for step in [*steps, "shutdown"])
    assert node.state == "finalized"
    assert not node.change(Transition.TRANSITION_CONFIGURE)


def test_inactive_publishes_nothing_and_activation_starts_empty(node, data, same):
    node.start(silence_timeout=0.2).connect().send(data, range(30))
    node.table(30)
    assert node.change("deactivate")
    time.sleep(0.05)
    node.estimates.clear()
    node.send(data, range(30, 60))
    time.sleep(0.3)
    assert node.estimates == []
    assert node.change("activate")
    node.connect().send(data, range(60, 90))
    same(node.table(30)[1][:30], data.expected(90, 60))


def test_an_exception_in_a_transition_is_logged_and_survived(spawn):
    node = spawn(qos_overrides={"/odom": {"subscription": {"reliability": "sometimes"}}})
    node.says("Cannot activate", "sometimes")
    assert node.state == "inactive"
    assert node.change("cleanup")


def test_a_bad_model_fails_configure_with_the_cause(node, data, tmp_path):
    (tmp_path / "cut.smf").write_bytes(open(data.path, "rb").read()[:-100])  # noqa: PTH123, SIM115
    (tmp_path / "future.smf").write_bytes(file.seal(b"{}", FORMAT + 1))
    replace(data.model, source=type(data.model.source)()).save(tmp_path / "arrays.smf")
    causes = {
        "absent.smf": "absent.smf",
        "cut.smf": "cut.smf",
        "future.smf": "newer",
        "arrays.smf": "'inputs'",
    }
    for name, cause in causes.items():
        node.set(model=str(tmp_path / name))
        assert not node.change("configure")
        node.says("Cannot configure", cause)
        assert node.state == "unconfigured"
    assert node.start(model=data.path).state == "active"


def test_a_new_model_loads_through_cleanup_and_configure(node, data, tmp_path, same):
    node.start().connect().send(data, range(20))
    node.table(20)
    channel = data.model.channels[0]
    other = replace(data.model, channels=(replace(channel, name="v", horizons=channel.horizons[:3]),))
    other.save(tmp_path / "other.smf")
    assert node.set(model=str(tmp_path / "other.smf"), outputs=["/odom:twist.twist.linear.x"]) == ""
    assert all(node.change(step) for step in ["deactivate", "cleanup", "configure", "activate"])
    node.estimates.clear()
    node.connect().send(data, range(40))
    same(node.table(40)[1], data.expected(40, model=other))
    assert list(node.estimates[0].name) == ["v", "v/lower", "v/upper", "v/status"]


def test_reset_empties_the_history_and_keeps_the_held_command(node, data, same):
    node.start().connect().send(data, range(31))
    node.table(31)
    assert node.peer.call(Trigger, f"{node.name}/reset").success
    assert set(data.u[30:45]) == {data.u[30]}
    for k in range(31, 45):
        node.measure(data.y[k], data.start + k * data.T)
    same(node.table(45)[1][31:], data.expected(45, 31))


def test_mode_changes_at_run_time_and_keeps_the_history(node, data, same):
    node.start().connect().send(data, range(40))
    node.table(40)
    assert "'local' or 'global'" in node.set(mode="fast")
    assert node.set(mode="global") == ""
    node.send(data, range(40, 80))
    values = node.table(80)[1]
    same(values[:40], data.expected(40))
    same(values[40:, 1:], data.expected(80, mode="global")[40:, 1:])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_in_full_traffic_ends_it_cleanly(spawn, data, number):
    node = spawn(republish=True, publish_float64=True).connect()

    def flood():
        start = data.start
        while node.process.poll() is None:
            node.send(data, range(100), start=start, pause=0.0002)
            start += 100 * data.T

    traffic = threading.Thread(target=flood, daemon=True)
    traffic.start()
    node.table(200)
    for _ in range(2):  # once from the terminal, once from launch
        node.process.send_signal(number)
        time.sleep(0.01)
    assert node.process.wait(10) == 0
    traffic.join()
    assert "Traceback" not in node.log
    assert "ERROR" not in node.log


def test_the_node_needs_none_of_the_offline_packages_and_no_blas_threads(spawn, data, same):
    absent = ["scipy", "rosbags", "matplotlib", "rich", "highspy", "threadpoolctl"]
    script = (
        f"import os, sys; sys.modules.update(dict.fromkeys({absent}));"
        "from sm_filter_ros.node.main import main; assert 'numpy' not in sys.modules;"
        "code = main(); print('BLAS threads:', os.environ['OPENBLAS_NUM_THREADS']); sys.exit(code)"
    )
    env = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    node = spawn(command=[sys.executable, "-c", script], env=env, republish=True).connect()
    node.send(data, range(40))
    same(node.table(40)[1], data.expected(40))
    node.close()
    assert "BLAS threads: 1" in node.log
