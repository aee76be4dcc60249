"""The `sm_filter_node` executable."""

import os
import signal
import sys

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_THREAD_POOLS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")

NO_ROS = (
    "rclpy cannot be imported ({error}). Source a ROS 2 installation, "
    "or run `make install` in the checkout, which installs the ROS wheels."
)


def main(argv: list[str] | None = None) -> int:
    """Run the node until Ctrl-C or SIGTERM."""
    # rclpy's own handlers end the context at once, which makes a `publish` that is under way raise.
    stop: list[int] = []
    for number in _STOP_SIGNALS:
        signal.signal(number, lambda received, _: stop.append(received))
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)  # scripts/ holds Ctrl-C back until here
    # Before numpy starts: idle BLAS threads spin, and the node has no use for them.
    for pool in _THREAD_POOLS:
        os.environ.setdefault(pool, "1")
    sys.setswitchinterval(0.0005)  # how long a service call can keep the interpreter from a measurement
    try:
        return _spin(sys.argv if argv is None else argv, stop)
    finally:
        for number in _STOP_SIGNALS:  # launch repeats the terminal's Ctrl-C
            signal.signal(number, signal.SIG_IGN)


def _spin(argv: list[str], stop: list[int]) -> int:
    try:
        import rclpy
        from rclpy.executors import SingleThreadedExecutor
        from rclpy.signals import SignalHandlerOptions

        from sm_filter_ros.node.lifecycle import FilterNode
    except ImportError as error:
        print(f"sm_filter_node: {NO_ROS.format(error=error)}", file=sys.stderr)
        return 1
    if {"-h", "--help"} & set(argv):
        print("usage: sm_filter_node --ros-args -p model:=FILE -p autostart:=true [--params-file FILE]")
        return 0
    if stop:
        return 0
    try:
        rclpy.init(args=argv, signal_handler_options=SignalHandlerOptions.NO)
        node = FilterNode(argv)
    except Exception as error:  # rclpy has no common base class for what it raises here
        print(f"sm_filter_node: cannot start; check the arguments after --ros-args: {error}", file=sys.stderr)
        return 2
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    try:
        node.autostart()
        while not stop:
            try:
                executor.spin_once(timeout_sec=0.2)
            except Exception as error:  # such as a service's client that left before the reply
                node.get_logger().error(f"A request failed: {error!r}", throttle_duration_sec=1.0)
    finally:
        node.release()
        executor.shutdown()
        node.destroy_node()
        rclpy.shutdown()
    return 0


if __name__ == "__main__":
    sys.exit(main())
