"""`sm-filter record`. `schedule`, `settling` and `experiment` decide what to send, without ROS."""
