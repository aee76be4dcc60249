"""Readers for the files that a bag is made of.

The readers in `rosbags` need the index that a recorder writes last, and give up on a whole file for one
definition they do not know. These read whatever is whole, and say what is not.
"""
