"""Signal names, field access, and the one sampler that turns messages into samples. Free of ROS."""
