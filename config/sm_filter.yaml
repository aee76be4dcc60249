# Parameters of sm_filter_node, at their defaults except for autostart. Copy this file and set `model`.
# The key /** fits any node name and namespace.
/**:
  ros__parameters:
    # The file that `sm-filter fit` wrote. Required.
    model: ""

    # local has the tighter bounds, global the quicker step. Can change at run time.
    mode: local

    # Configure and activate at start-up. Set it to false under a lifecycle manager.
    autostart: true

    # The signals, in the model's order. [""] means the model's own.
    # A topic without a leading slash is relative to the node's namespace, as in
    #   inputs: ["cmd_vel:twist.linear.x"]
    #   outputs: ["speed=odom:twist.twist.linear.x"]
    # An output with two sensors has an entry for each, with the same name. So has one with a rate sensor.
    # A model with no command takes no inputs.
    inputs: [""]
    outputs: [""]

    # header uses stamps wherever they are usable, receive never. "" means as in the fit.
    time_source: ""

    # minimum_variance, or the centre of the bounds. "" means the best that the model has.
    estimate: ""

    # Follow a plant that changes. With false, a change gives status 4.
    adapt: true

    # Publish each output's rate per second too, as <name>/rate. A republished JointState then has
    # the velocity of each joint whose position is filtered.
    rates: false

    # Publish on ~/prediction where the held command will have taken each output so many seconds
    # after each sample. It is rounded to whole periods. 0 means no prediction.
    lookahead: 0.0

    # Publish ~/prediction by a timer instead, at so many Hz, for the present moment plus lookahead,
    # which is then not rounded. 0 means no timer.
    prediction_rate: 0.0

    # Processor seconds after which a step settles for looser bounds. 0 means half the period.
    # Can change at run time.
    deadline: 0.0

    # Mirror the base's watchdog: after so many seconds without a command, take the value below
    # (one for all inputs, or one each). 0 holds the last command for ever; negative means as in the fit.
    command_timeout: -1.0
    command_timeout_value: [0.0]

    # Seconds without a measurement before coasting begins. 0 means 2.5 periods, and at least 0.1 s.
    silence_timeout: 0.0

    # Publish each measurement again, filtered and with its covariance set, on ~/filtered/<topic>.
    republish: false

    # Publish each estimate as a Float64 on ~/value/<name>.
    publish_float64: false

    # Measurements are taken best-effort, and commands as their publishers offer them.
    # The standard overrides apply:
    # qos_overrides:
    #   /odom:
    #     subscription:
    #       reliability: reliable
