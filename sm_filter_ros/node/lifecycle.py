"""The managed node: its parameters, transitions and services."""

import gc
import time
import traceback
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from std_srvs.srv import Trigger

from sm_filter_ros.core import backend
from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.node import internals
from sm_filter_ros.node.configuration import Configuration
from sm_filter_ros.node.outlets import Outlets
from sm_filter_ros.node.parameter_files import check_node_name, overridden_models
from sm_filter_ros.node.parameters import PARAMETERS, checked, unknown_key_warnings
from sm_filter_ros.node.worker import Worker

_CLOCK_INTERVAL = 0.1  # seconds


class _NowAndThen(ReentrantCallbackGroup):
    """Lets the executor serve a subscription only once in a while."""

    _next = 0.0

    def can_execute(self, entity: Any) -> bool:
        return time.monotonic() >= self._next

    def ending_execution(self, entity: Any) -> None:
        self._next = time.monotonic() + _CLOCK_INTERVAL


class FilterNode(LifecycleNode):
    """Configure loads the model and advertises. Activate subscribes and starts from an empty history."""

    def __init__(self, argv: Sequence[str] = ()) -> None:
        super().__init__("sm_filter")
        self._argv = argv
        self._configuration: Configuration | None = None
        self._outlets: Outlets | None = None
        self._worker: Worker | None = None
        for name, spec in PARAMETERS.items():
            # Typed by `checked`, since rclpy would end the process over an integer in place of a double.
            descriptor = ParameterDescriptor(
                description=spec.description,
                additional_constraints=" | ".join(filter(None, spec.choices)) or spec.kind,
                dynamic_typing=True,
            )
            self.declare_parameter(name, spec.default, descriptor)
        self.add_on_set_parameters_callback(self._on_parameters)
        for warning in unknown_key_warnings(internals.parameter_overrides(self)):
            self.get_logger().warning(warning)
        for warning in overridden_models(argv, self._full_name(), self.get_parameter("model").value):
            self.get_logger().warning(warning)
        self.create_service(Trigger, "~/reset", self._on_reset)
        service = next(service for service in self.services if service.srv_type is ChangeState)
        self._change_state, service.callback = service.callback, self._on_change_state

    def create_subscription(self, msg_type: Any, topic: str, *arguments: Any, **options: Any) -> Any:
        """rclpy's own subscription to /clock need not see every tick, since the worker has one of its own."""
        if topic == "/clock" and len(arguments) == 2 and not options:
            options["callback_group"] = _NowAndThen()
        return super().create_subscription(msg_type, topic, *arguments, **options)

    def autostart(self) -> None:
        """Configure and activate, if the parameter asks for it."""
        try:
            wanted = checked("autostart", self.get_parameter("autostart").value)
            if not wanted:
                self._check_node_name()
        except SmFilterError as error:
            self.get_logger().error(str(error))
            return
        if not wanted:
            self.get_logger().info("Waiting to be configured and activated, since 'autostart' is false.")
        elif self.trigger_configure() == TransitionCallbackReturn.SUCCESS:
            self.trigger_activate()

    def release(self) -> None:
        """Stop filtering, and drop the model and the publishers."""
        self._deactivate()
        if self._outlets:
            self._outlets.close()
        self._configuration = self._outlets = None

    def on_configure(self, state: Any) -> Any:
        return self._attempt("configure", self._configure, undo=self.release)

    def on_activate(self, state: Any) -> Any:
        return self._attempt("activate", self._activate, undo=self._deactivate)

    def on_deactivate(self, state: Any) -> Any:
        return self._attempt("deactivate", self._deactivate)

    def on_cleanup(self, state: Any) -> Any:
        return self._attempt("clean up", self.release)

    def on_shutdown(self, state: Any) -> Any:
        return self._attempt("shut down", self.release)

    def on_error(self, state: Any) -> Any:
        return self._attempt("recover", self.release)

    def _attempt(self, verb: str, action: Callable[[], None], undo: Callable[[], None] | None = None) -> Any:
        """Run a transition and log why it failed, which rclpy does not."""
        try:
            action()
        except SmFilterError as error:
            self.get_logger().error(f"Cannot {verb}: {error}")
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            self.get_logger().error(f"Cannot {verb}: {error!r} ({Path(place.filename).name}:{place.lineno})")
        else:
            return TransitionCallbackReturn.SUCCESS
        if undo:
            undo()
        return TransitionCallbackReturn.FAILURE

    def _full_name(self) -> str:
        return f"{self.get_namespace().rstrip('/')}/{self.get_name()}"

    def _check_node_name(self) -> None:
        check_node_name(self._argv, self._full_name(), has_model=bool(self.get_parameter("model").value))

    def _configure(self) -> None:
        self._check_node_name()
        values = {name: checked(name, self.get_parameter(name).value) for name in PARAMETERS}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RuntimeWarning)
            self._configuration = configuration = Configuration.load(values)
        for warning in dict.fromkeys(str(warning.message) for warning in caught):
            self.get_logger().warning(warning)
        self._outlets = Outlets(self, configuration)
        self._outlets.open()
        for name, channel in zip(configuration.names, configuration.model.channels, strict=True):
            if channel.findings.verdict not in ("good", "unchecked"):
                self.get_logger().warning(f"The fit's verdict on '{name}': {channel.findings.summary}")
        for signal in (signal for signal in configuration.sensors if signal.is_component):
            self.get_logger().warning(
                f"{signal.source} is one component of a quaternion, which is no angle. Fit "
                f"{signal.sibling('yaw').source}, or its .pitch or .roll."
            )
        self.get_logger().info(
            f"Loaded {values['model']}: {', '.join(configuration.names)} in {values['mode']} mode, "
            f"back end {backend.describe()}."
        )

    def _activate(self) -> None:
        assert self._configuration and self._outlets
        gc.collect()
        gc.freeze()  # a full collection of all that has been imported would take longer than a period
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # logged at configure
            self._worker = Worker(self, self._configuration, self._outlets)
        self._worker.start()
        self.get_logger().info(f"Active on {', '.join(self._worker.topic_names)}.")

    def _deactivate(self) -> None:
        worker, self._worker = self._worker, None
        if worker:
            worker.stop()
            gc.unfreeze()

    def _on_change_state(self, request: Any, response: Any) -> Any:
        """Refuse an invalid transition, on which some releases of rclpy raise and send no reply."""
        wanted = request.transition.label or request.transition.id
        known = internals.transitions(self)
        if known is None or wanted in known[1] or wanted in known[1].values():
            try:
                return self._change_state(request, response)
            except Exception as error:
                cause = f": {error}"
        else:
            state, valid = known
            cause = f" while {state}: "
            cause += f"from there it can {', '.join(valid.values())}" if valid else "that state is final"
        self.get_logger().warning(f"Refused the invalid transition {wanted!r}{cause}.")
        response.success = False
        return response

    def _on_parameters(self, parameters: list[Any]) -> Any:
        try:
            values = {p.name: checked(p.name, p.value) for p in parameters if p.name in PARAMETERS}
        except SmFilterError as error:
            return SetParametersResult(successful=False, reason=str(error))
        if self._configuration and values:
            for name, value in values.items():
                if PARAMETERS[name].live:
                    self._configuration.values[name] = value
                else:
                    self.get_logger().info(f"'{name}' takes effect after cleanup and configure.")
            if self._worker:
                self._worker.tune()
        return SetParametersResult(successful=True)

    def _on_reset(self, request: Any, response: Any) -> Any:
        if self._worker:
            self._worker.reset()
        response.success = True
        response.message = "The history is empty."
        return response
