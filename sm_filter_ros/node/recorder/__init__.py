"""`sm-filter record`.

`robot` connects and refuses what it cannot confirm, `pilot` decides what to send, and `driving` sends it.
`pilot` and all that it imports work without ROS, on any clock.
"""
