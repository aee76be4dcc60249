"""The filters, their model and the LP back ends. Knows nothing of ROS or logs."""
