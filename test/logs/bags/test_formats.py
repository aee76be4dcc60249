"""The public examples of each bag format, against their own counts and against rosbags."""

import pytest
import yaml
from rosbags.highlevel import AnyReader

from sm_filter_ros.jobs.survey import survey
from sm_filter_ros.logs.bags.bag import open_bag
from sm_filter_ros.logs.recording import TableOptions


def test_every_rosbag2_gives_its_own_count_as_a_folder_and_as_bare_files(shared_data):
    examples = sorted((shared_data / "formats").glob("*/metadata.yaml"))
    assert len(examples) >= 18
    for metadata in examples:
        stated = yaml.safe_load(metadata.read_text())["rosbag2_bagfile_information"]["message_count"]
        whole = survey(metadata.parent, TableOptions())
        assert (whole.messages, whole.warnings) == (stated, []), metadata
        with open_bag(metadata.parent) as bag:
            together = list(bag.messages())
        apart = []
        for file in bag.files:
            with open_bag(file) as part:
                apart += part.messages()
        assert together == sorted(apart, key=lambda message: message[1]), metadata
        for topic in whole.topics:
            assert topic.problem is None or topic.type.startswith("test_msgs/"), topic


def test_a_service_does_not_block_the_topics_beside_it(shared_data):
    found = survey(shared_data / "formats/mcap_v8_services", TableOptions())
    assert [bool(topic.problem) for topic in found.topics] == [
        "_service_event" in topic.name for topic in found.topics
    ]
    assert found.messages == 10


@pytest.mark.parametrize("name", ["example-bz2", "example-lz4", "example-unsorted-chunks", "no-messages"])
def test_ros_1_bags_give_the_messages_that_rosbags_finds(name, shared_data):
    path = shared_data / f"formats/ros1/{name}.bag"
    with AnyReader([path]) as reader:
        expected = [
            (
                time,
                "/" + connection.topic.lstrip("/"),
                getattr(reader.deserialize(raw, connection.msgtype), "theta", 0),
            )
            for connection, time, raw in reader.messages()
        ]
    with open_bag(path) as bag:
        found = [
            (time, topic, getattr(bag.decoder(topic).decode(raw), "theta", 0))
            for topic, time, raw in bag.messages()
        ]
        assert not bag.notes
    assert [message[0] for message in found] == sorted(message[0] for message in expected)
    assert sorted(found) == sorted(expected)


def test_the_turtlebots_two_clocks_are_noticed(shared_data, prepared):
    result = prepared(
        shared_data / "turtlebot3/drive", "/cmd_vel:twist.linear.x", "/odom:twist.twist.linear.x"
    )
    assert (result.streams[0].period, len(result.streams[0].y)) == (0.05, 1254)
    assert "/cmd_vel is stamped by another clock than /odom, 0.77" in result.notes[0]
    custom = {
        signal.signal: signal for signal in survey(shared_data / "turtlebot3/drive", TableOptions()).signals
    }
    assert custom["/sensor_state:left_encoder"].skew == pytest.approx(0.774, abs=0.002)
