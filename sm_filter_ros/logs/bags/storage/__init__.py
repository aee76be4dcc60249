"""Readers for the files that a bag is made of.

These read whatever is whole, and say what is not. Those of `rosbags` are not used even for intact files,
because that would take more code. A damaged file needs nearly all that is here: only the reading of MCAP's
summary and of ROS 1's index, some 45 lines, could go. In its place would come an adapter for each format,
and a way to change readers midway, as a bad chunk only shows when it is read and `rosbags` then stops for
good. It also gives up on a whole file for one definition that it does not know, and yields no message and no
error for some intact folders. It does decode the messages, and writes bags.
"""
