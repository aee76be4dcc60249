// Just enough of ros2_control's shape to compile and run the manual's controller.
#include <optional>
#include <vector>

#include "plant.h"

namespace rclcpp
{
struct Time {
};
struct Duration {
    double seconds() const { return 0.02; }
};
} // namespace rclcpp

namespace rclcpp_lifecycle
{
struct State {
};
} // namespace rclcpp_lifecycle

namespace controller_interface
{
enum class return_type { OK, ERROR };
enum class CallbackReturn { SUCCESS };

struct StateInterface {
    std::optional<double> get_optional() const { return sensed(); }
};

struct CommandInterface {
    bool set_value(double value) { return drive = value, true; }
};

struct ControllerInterface {
    virtual ~ControllerInterface() = default;
    virtual CallbackReturn on_activate(const rclcpp_lifecycle::State &) = 0;
    virtual return_type update(const rclcpp::Time &, const rclcpp::Duration &) = 0;
    std::vector<StateInterface> state_interfaces_{1};
    std::vector<CommandInterface> command_interfaces_{1};
};
} // namespace controller_interface

#include "example.h"

int main()
{
    static SpeedController controller;
    controller.on_activate({});
    controller.goal = 0.3;
    while (sample < SAMPLES) {
        if (controller.update({}, {}) != controller_interface::return_type::OK) return 1;
        move_on();
    }
    return 0;
}
