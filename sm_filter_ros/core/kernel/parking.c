/* The first sensor's bias while the robot stands. core/parking.py explains each function. */
#include "channel.h"
#include "vector.h"

#define AVERAGED (STANDING_RATE / (2 - STANDING_RATE))

double parking_averaged(double mean, double reading) { return mean + STANDING_RATE * (reading - mean); }

bool parking_is_zero(double mean, double noise) { return mean * mean <= OUTLYING * OUTLYING * AVERAGED * noise; }

static void begin_stand(Parking *parking, double reading)
{
    parking->stance = STANDING;
    parking->turning = 0;
    parking->count = 1;
    parking->mean = parking->recent = reading;
}

static void while_steady(Channel *channel, double reading)
{
    Parking *parking = &channel->fusion.now.parking;
    if (parking->count < LONGEST_STAND) parking->count++;
    parking->turning = 0;
    parking->mean += (reading - parking->mean) / parking->count;
    if (fabs(parking->mean) > channel->design.largest_bias) {
        begin_stand(parking, reading);
        return;
    }
    double change = parking->mean - parking->bias;
    bool is_new = change * change * parking->count > OUTLYING * OUTLYING * bank_noise(channel);
    if (parking->stance != LEARNING) parking->stance = is_new && parking->count >= LEAST_STAND ? LEARNING : STANDING;
    if (parking->stance == LEARNING) {
        parking->bias = parking_averaged(parking->bias, parking->mean);
        parking->zeroed = parking_averaged(parking->zeroed, 1);
    }
}

static void while_parked(Channel *channel, double reading)
{
    Parking *parking = &channel->fusion.now.parking;
    if (parking->stance == DRIVING) begin_stand(parking, reading);
    parking->recent = parking_averaged(parking->recent, reading);
    double doubt = bank_noise(channel) * (1 + 1 / (AVERAGED * parking->count));
    if (parking_is_zero(parking->recent - parking->mean, doubt)) {
        while_steady(channel, reading);
    } else if (parking->count < LEAST_STAND || parking->turning >= LONGEST_TURN) {
        begin_stand(parking, reading);
    } else {
        parking->stance = TURNED;
        parking->turning++;
    }
}

void parking_update(Channel *channel, double reading, double elapsed, bool commanded, bool witnessed)
{
    Parking *parking = &channel->fusion.now.parking;
    parking->idle = commanded ? 0 : least(parking->idle + elapsed, LONGEST_STAND);
    bool has_settled = parking->idle > 2 * channel->design.warm_up;
    if (!(has_settled && witnessed)) parking->stance = DRIVING;
    else if (!isnan(reading)) while_parked(channel, reading);
}
