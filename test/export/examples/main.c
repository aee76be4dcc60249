#include "plant.h"

static float read_encoder(void) { return (float)sensed(); }
static void set_motor(float command) { drive = command; }

#include "example.h"

int main(void)
{
    setup();
    goal = 0.3f;
    while (sample < SAMPLES) {
        on_timer();
        move_on();
    }
    return 0;
}
