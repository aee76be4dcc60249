import json
import os

import numpy as np
import pytest

from sm_filter_ros import Filter, Model
from sm_filter_ros.demo.plants import paper_example
from sm_filter_ros.errors import ModelError
from sm_filter_ros.model import file, limits


@pytest.fixture
def content(fixtures):
    return (fixtures / "format-1.smf").read_bytes()


def load(content, folder):
    (folder / "model.smf").write_bytes(content)
    return Model.load(folder / "model.smf")


def test_format_1_opens_whole_and_gives_the_numbers_it_always_gave(stored_model, fixtures):
    assert stored_model.names == ("speed", "paper")
    assert stored_model.source.inputs == ("/cmd_vel:linear.x",)
    assert [channel.findings.verdict for channel in stored_model.channels] == ["good", "unchecked"]
    u, y, *expected = np.loadtxt(fixtures / "format-1.csv", delimiter=",", skiprows=1).T
    result = Filter(stored_model, adapt=False).run(u, np.column_stack([y, y]))
    assert_as_released(result, np.hsplit(np.transpose(expected), 4), stored_model)


def assert_as_released(result, released, model):
    """The same, except that bounds which are not the paper's are wider while the bank is unsure."""
    (estimate, lower, upper, status), paper = released, [channel.paper for channel in model.channels]
    np.testing.assert_array_equal(result.status, status)
    np.testing.assert_allclose(result.estimate, estimate, atol=1e-8)
    assert (result.lower <= lower + 1e-8).all() and (result.upper >= upper - 1e-8).all()
    np.testing.assert_allclose(np.array(result)[:, :, paper], np.array(released)[:, :, paper], atol=1e-8)
    assert np.mean((result.upper - result.lower)[25:]) < 1.6 * np.mean((upper - lower)[25:])


@pytest.mark.parametrize("kind", ["default", "paper", "bag"])
def test_each_kind_of_format_1_model_gives_the_numbers_it_was_released_with(kind, fixtures):
    model = Model.load(fixtures / f"format-1-{kind}.smf")
    u, y, *expected = np.hsplit(np.loadtxt(fixtures / f"format-1-{kind}.csv", delimiter=",", skiprows=1), 6)
    assert_as_released(Filter(model, adapt=False).run(u, y), expected, model)


def test_a_format_1_model_remembers_how_its_bag_was_read(fixtures):
    source = Model.load(fixtures / "format-1-bag.smf").source
    assert source.outputs == ("speed=/odom:twist.twist.linear.x", "turn=/imu:angular_velocity.z")
    assert source.types["/cmd_vel"] == "geometry_msgs/msg/Twist"
    assert source.options == {"command_timeout": 0.5}


def test_a_format_1_model_follows_a_changed_plant(fixtures, robot):
    u, y, z = (values[:, 0] for values in robot.simulate(1000, seed=2))
    estimate, lower, upper, status = (
        values[100:, 0]
        for values in Filter(Model.load(fixtures / "format-1-default.smf")).run(u, y - 0.3 * z)
    )
    assert not status.any()
    assert ((lower <= 0.7 * z[100:]) & (0.7 * z[100:] <= upper)).all()
    assert np.std(estimate - 0.7 * z[100:]) < 0.3 * np.std(y - z)


def test_format_2_opens_whole(fixtures, tmp_path):
    model = Model.load(fixtures / "format-2.smf")
    speed, heading = model.channels
    assert model.sensors == (0, 1, 0)
    assert speed.shaping.stages and speed.secondaries[0].scale == pytest.approx(2, rel=0.05)
    assert heading.sensor.turn == 360
    model.save(tmp_path / "copy.smf")
    assert json.dumps(Model.load(tmp_path / "copy.smf").describe()) == json.dumps(model.describe())


def test_a_released_model_runs_without_what_only_a_log_can_teach(fixtures):
    (speed, _) = Model.load(fixtures / "format-2.smf").channels
    assert speed.hindsight is None and speed.watched
    assert speed.sensor.span.limits == speed.secondaries[0].span.limits == (-np.inf, np.inf, -np.inf, np.inf)


def test_format_3_opens_whole(fixtures, tmp_path):
    model = Model.load(fixtures / "format-3.smf")
    speed = model.channels[0]
    assert speed.sensor.span.limits == (-5, 5, -0.7, 0.7) and speed.hindsight.correction.any()
    model.save(tmp_path / "copy.smf")
    assert json.dumps(Model.load(tmp_path / "copy.smf").describe()) == json.dumps(model.describe())


def test_saving_loses_nothing(paper_model, stored_model, tmp_path):
    u, y, _ = paper_example(100, seed=1)
    for model in (paper_model, stored_model.select([0])):
        model.save(tmp_path / "copy.smf")
        copy = Model.load(tmp_path / "copy.smf")
        assert json.dumps(copy.describe()) == json.dumps(model.describe())
        np.testing.assert_array_equal(Filter(copy).run(u, y), Filter(model).run(u, y))


def test_a_failed_save_leaves_the_old_file_and_no_litter(paper_model, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "model.smf").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        paper_model.save(tmp_path / "model.smf")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("model.smf", "old")]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda content: b"", "truncated"),
        (lambda content: content[:40], "truncated"),
        (lambda content: content[:-1], "truncated"),
        (lambda content: content[:-9] + b"\x55" + content[-8:], "checksum"),
        (lambda content: content.replace(b"format 1", b"format 99", 1), "newer than"),
        (lambda content: b"time,speed\n0,1\n", "not a model file"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(damage, message, content, tmp_path):
    with pytest.raises(ModelError, match=message):
        load(damage(content), tmp_path)


def test_what_is_no_file_or_too_large_is_refused_at_once(content, tmp_path):
    with pytest.raises(ModelError, match="does not exist"):
        Model.load(tmp_path / "absent.smf")
    with pytest.raises(ModelError, match="not a model file"):
        Model.load(tmp_path)
    (tmp_path / "huge.smf").write_bytes(content)
    os.truncate(tmp_path / "huge.smf", limits.MAX_FILE_BYTES + 1)
    with pytest.raises(ModelError, match="larger than the limit"):
        Model.load(tmp_path / "huge.smf")


def leaves(node):
    for key in range(len(node)) if isinstance(node, list) else list(node):
        yield node, key
        if isinstance(node[key], (list, dict)):
            yield from leaves(node[key])


@pytest.mark.parametrize("version", [1, 2])
def test_damage_behind_a_valid_checksum_is_refused_or_harmless(version, fixtures, tmp_path):
    content = (fixtures / f"format-{version}.smf").read_bytes()
    text, _, arrays = content.split(b"\n", 2)[2].partition(b"\0")
    nonsense = [
        None,
        -1,
        0,
        1,
        9999,
        10**12,
        10**400,
        1e308,
        0.5,
        True,
        "",
        "99999999x99999999",
        "0x7",
        [],
        {},
        [[]],
    ]
    rng, (u, y, _), refused = np.random.default_rng(0), paper_example(60, seed=0), 0
    for trial in range(400):
        metadata, numbers = json.loads(text), np.frombuffer(arrays).copy()
        if trial % 4:
            places = list(leaves(metadata))
            node, key = places[rng.integers(len(places))]
            node[key] = nonsense[rng.integers(len(nonsense))]
        else:
            numbers[rng.integers(len(numbers), size=3)] = rng.choice([np.nan, 0, 1e300, -1e-300])
        try:
            model = load(
                file.seal(json.dumps(metadata).encode() + b"\0" + numbers.tobytes(), version), tmp_path
            )
        except ModelError:
            refused += 1
            continue
        result = Filter(model).run(
            np.tile(u[:, None], model.n_inputs), np.tile(y[:, None], len(model.sensors))
        )
        good = result.status == 0
        assert (result.lower[good] <= result.upper[good]).all()
    assert 200 < refused < 390


@pytest.mark.parametrize(
    "body", [b"[" * 100_000 + b"\0", b"{}\0", b"{}", b"\xff\0", b"null\0abc"], ids=range(5)
)
def test_nonsense_behind_a_valid_checksum_is_refused(body, tmp_path):
    with pytest.raises(ModelError, match="damaged"):
        load(file.seal(body), tmp_path)
