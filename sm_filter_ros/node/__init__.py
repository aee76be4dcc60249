"""The lifecycle node and the player: the only part of the package that imports rclpy."""
