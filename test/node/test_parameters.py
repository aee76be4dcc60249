import re
from pathlib import Path

import pytest
import yaml
from rcl_interfaces.srv import DescribeParameters, ListParameters

from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.node.parameter_files import check_node_name, overridden_models
from sm_filter_ros.node.parameters import PARAMETERS, checked

ROOT = Path(__file__).resolve().parents[2]


def test_an_integer_is_accepted_and_a_misspelt_key_is_named(spawn, data):
    node = spawn(command_timeout=1, command_timeout_value=[0], deadline=1, mdoe="global")
    node.says("Unknown parameter 'mdoe'", "Did you mean 'mode'?")
    node.connect().send(data, range(3))
    node.table(3)


def test_a_file_for_another_node_fails_configure_with_both_names(spawn, data):
    node = spawn("-p", "autostart:=true", key="speed_filter")
    node.says("Cannot configure", "'/speed_filter'", "'/sm_filter'")
    assert not node.change("configure")
    assert node.state == "unconfigured"


def test_republishing_onto_the_measured_topic_is_refused(spawn):
    spawn("-r", "~/filtered/odom:=/odom", republish=True).says("Cannot configure", "which it filters")


def test_a_value_of_the_wrong_type_fails_configure_and_can_be_put_right(spawn):
    node = spawn(deadline="soon")
    node.says("Cannot configure", "'deadline' is 'soon'", "double")
    assert node.start(deadline=0.01).state == "active"


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"model": ""}, "'model' is not set"),
        ({"inputs": ["/a:x", "/b:x"]}, "'inputs' has 2 signal(s), but the model has 1"),
        ({"outputs": ["speed"]}, "needs [name=]/topic:field.path"),
        ({"outputs": ["/odom:a..b"]}, "not a field path"),
        ({"prediction_rate": 1e-300}, "'prediction_rate' is 1e-300 Hz, but must be from 0.001 to 10000"),
        ({"command_timeout": 1, "command_timeout_value": [0, 0]}, "has 2 entries and there are 1 inputs"),
    ],
)
def test_settings_that_do_not_fit_the_model_fail_configure(node, values, cause):
    node.set(**values)
    assert not node.change("configure")
    node.says("Cannot configure", cause)


def test_the_estimate_and_the_deadline_reach_the_filter(node, data, same):
    node.start(estimate="centre").connect().send(data, range(40))
    same(node.table(40)[1], data.expected(40, estimate="centre"))
    assert node.set(deadline=1e-9) == ""
    node.send(data, range(40, 120))
    hurried, exact = node.table(120)[1][40:], data.expected(120)[40:]
    assert (hurried[:, 1] <= exact[:, 1] + 1e-9).all()
    assert (hurried[:, 2] >= exact[:, 2] - 1e-9).all()
    assert int(node.diagnostics(lambda report: report["Measurements"] == "120")["Deadlines reached"]) > 0


def test_the_reference_and_the_shipped_file_match_what_the_node_declares(spawn, data):
    shipped = ROOT / "config" / "sm_filter.yaml"
    node = spawn("--params-file", str(shipped), "-p", f"model:={data.path}")
    node.says("Active")
    assert "Unknown parameter" not in node.log
    names = node.peer.call(ListParameters, f"{node.name}/list_parameters").result.names
    names = [name for name in names if not re.match("qos_overrides|use_sim_time|start_type_desc", name)]
    declared = node.peer.call(DescribeParameters, f"{node.name}/describe_parameters", names=names).descriptors

    rows = re.findall(
        r"^\| `(\w+)` \| (\S+) \| `(.*?)` \| (.*) \|$", (ROOT / "docs/node.md").read_text(), re.M
    )
    assert {name: text for name, _, _, text in rows} == {entry.name: entry.description for entry in declared}
    defaults = {name: spec.default for name, spec in PARAMETERS.items()}
    assert {name: yaml.safe_load(default) for name, _, default, _ in rows} == defaults
    assert all(kind == PARAMETERS[name].kind for name, kind, _, _ in rows)
    assert yaml.safe_load(shipped.read_text()) == {
        "/**": {"ros__parameters": {**defaults, "autostart": True}}
    }


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("deadline", -1),
        ("deadline", float("nan")),
        ("deadline", True),
        ("inputs", [1]),
        ("time_source", "wall"),
    ],
)
def test_bad_values_are_refused(name, value):
    with pytest.raises(SmFilterError, match=f"parameter '{name}'"):
        checked(name, value)


@pytest.mark.parametrize(
    ("tree", "accepted"),
    [
        ("/**: {ros__parameters: {mode: local}}", True),
        ("/*/sm_filter: {ros__parameters: {mode: local}}", True),
        ("robot: {sm_filter: {ros__parameters: {mode: local}}}", True),
        ("camera: {ros__parameters: {mode: night, gain: 2}}", True),
        ("sm_filter: {ros__parameters: {mode: local}}", False),
        ("/**/filter: {ros__parameters: {mode: local}}", False),
    ],
)
def test_which_files_are_meant_for_the_node(tmp_path, tree, accepted):
    (tmp_path / "p.yaml").write_text(tree)
    try:
        check_node_name(["--params-file", str(tmp_path / "p.yaml")], "/robot/sm_filter", has_model=True)
    except SmFilterError:
        assert not accepted
    else:
        assert accepted


@pytest.mark.parametrize(
    ("key", "model", "warned"),
    [("/**", "a.smf", True), ("/**", "b.smf", False), ("/**", "''", False), ("other", "a.smf", False)],
)
def test_a_files_model_that_is_overridden_is_named(tmp_path, key, model, warned):
    (tmp_path / "p.yaml").write_text(f"{key}: {{ros__parameters: {{model: {model}}}}}")
    warnings = overridden_models(["--params-file", str(tmp_path / "p.yaml")], "/sm_filter", "b.smf")
    assert ["'b.smf', which overrides 'a.smf'" in warning for warning in warnings] == [True] * warned
