/* The first sensor's bias while the robot stands. */

#define AVERAGED (STANDING_RATE / (2 - STANDING_RATE))

static real averaged(real mean, real reading) { return mean + STANDING_RATE * (reading - mean); }

static bool is_zero(real mean, real noise) { return square(mean) <= square(OUTLYING) * AVERAGED * noise; }

static void parking_reset(Parking *parking)
{
    memset(parking, 0, sizeof *parking);
    parking->stance = STANCE_DRIVING;
}

static void begin_stand(Parking *parking, real reading)
{
    parking->stance = STANCE_STANDING;
    parking->turning = 0;
    parking->count = 1;
    parking->mean = parking->recent = reading;
}

static void while_steady(Channel *channel, real reading)
{
    Parking *parking = &channel->parking;
    parking->count = count_up(parking->count, LONGEST_STAND);
    parking->turning = 0;
    parking->mean += (reading - parking->mean) / (real)parking->count;
    if (fabs(parking->mean) > channel->model->design.largest_bias) {
        begin_stand(parking, reading);
        return;
    }
    bool is_new = square(parking->mean - parking->bias) * (real)parking->count > square(OUTLYING) * bank_noise(channel);
    if (parking->stance != STANCE_LEARNING)
        parking->stance = is_new && parking->count >= LEAST_STAND ? STANCE_LEARNING : STANCE_STANDING;
    if (parking->stance == STANCE_LEARNING) {
        parking->bias = averaged(parking->bias, parking->mean);
        parking->zeroed = averaged(parking->zeroed, 1);
    }
}

static void while_parked(Channel *channel, real reading)
{
    Parking *parking = &channel->parking;
    if (parking->stance == STANCE_DRIVING) begin_stand(parking, reading);
    parking->recent = averaged(parking->recent, reading);
    real doubt = bank_noise(channel) * (1 + 1 / (AVERAGED * (real)parking->count));
    if (is_zero(parking->recent - parking->mean, doubt)) {
        while_steady(channel, reading);
    } else if (parking->count < LEAST_STAND || parking->turning >= LONGEST_TURN) {
        begin_stand(parking, reading);
    } else {
        parking->stance = STANCE_TURNED;
        parking->turning++;
    }
}

static void parking_update(Channel *channel, real reading, real elapsed, bool idle, bool witnessed)
{
    Parking *parking = &channel->parking;
    parking->idle = idle ? least(parking->idle + elapsed, LONGEST_STAND) : 0;
    bool has_settled = parking->idle > COASTING_TIMES * channel->model->design.warm_up;
    if (!(has_settled && witnessed)) parking->stance = STANCE_DRIVING;
    else if (!isnan(reading)) while_parked(channel, reading);
}
