/* Where everything lies in the caller's memory: the Channel, the arrays that it remembers, and then work space. */

static void lay_out_past(Channel *channel, Arena *arena)
{
    const sm_model *model = channel->model;
    int n = model->design.tracker.order, inputs = model->n_inputs, members = model->design.members.count;
    channel->readings.commands = take_reals(arena, 1, model->n_commands);
    shaper_lay_out(&channel->shaper, &model->shaping, arena);
    channel->history.values = take_reals(arena, inputs + 1, 2 * model->history_length);
    channel->history.known = take_ints(arena, inputs);
    channel->history.covered = take_ints(arena, inputs);
    channel->history.held = take_reals(arena, 1, inputs);
    channel->history.sums = take_reals(arena, 1, inputs);
    channel->bank.means = take_reals(arena, members, stride_of(n));
    channel->bank.covariances = take_reals(arena, members * size_of(n), stride_of(n));
    tracker_lay_out(&channel->fixed.state, &model->tracker, arena);
    channel->shadow.x = take_reals(arena, 1, n);
    channel->fusion.others = (SecondSensor *)take(arena, (size_t)model->n_secondaries, sizeof(SecondSensor));
    channel->fusion.rates = take_reals(arena, 1, model->n_secondaries ? MOVES : 0);
    channel->fusion.lengths = take_reals(arena, 1, model->n_secondaries ? MOVES : 0);
}

static void lay_out_search(Search *work, const sm_polytope *shape, real *scratch, Arena *arena)
{
    polytope_lay_out(&work->set, shape, scratch, arena);
    basis_lay_out(&work->bases[UPPER_END], shape, arena);
    basis_lay_out(&work->bases[LOWER_END], shape, arena);
    work->vertices = take_reals(arena, shape->n_dimensions, VERTICES);
    work->query = take_reals(arena, 1, padded(shape->n_dimensions));
}

static void lay_out_work(Channel *channel, Arena *arena)
{
    const sm_model *model = channel->model;
    int n = model->design.tracker.order, window = 0, weights = 0, simplex = 0;
    for (int h = 0; h < model->n_horizons; h++) {
        const sm_horizon *horizon = &model->horizons[h];
        window = larger(window, larger(window_size(model, horizon), horizon->set.n_dimensions));
        weights = larger(weights, weights_width(horizon));
        simplex = larger(simplex, polytope_scratch(&horizon->set));
    }
    channel->commands = take_reals(arena, 1, model->n_commands);
    channel->inputs = take_reals(arena, 1, model->n_inputs);
    channel->window = take_reals(arena, 1, window);
    channel->weighted = take_reals(arena, 1, weights);
    channel->scratch = take_reals(arena, 1, larger(scratch_rows(n) * stride_of(n), simplex));
    channel->searches = (Search *)take(arena, (size_t)model->n_horizons, sizeof(Search));
    for (int h = 0; h < model->n_horizons; h++) {
        Search measured;
        lay_out_search(arena->start ? &channel->searches[h] : &measured, &model->horizons[h].set, channel->scratch,
                       arena);
    }
}

/* Set the channel's pointers, and give the size of it all. With no memory it only measures. */
static size_t lay_out(Channel *channel, const sm_model *model, char *memory)
{
    Arena arena = {memory, 0};
    take(&arena, 1, sizeof(Channel));
    channel->model = model;
    channel->self = channel;
    channel->rate_model = NULL;
    for (int j = 0; j < model->n_secondaries; j++)
        if (model->secondaries[j].derivative) channel->rate_model = &model->secondaries[j];
    lay_out_past(channel, &arena);
    channel->remembered = arena.used;
    lay_out_work(channel, &arena);
    return arena.used;
}

/* The channel in this memory, which may have been copied from elsewhere since the last call. */
static Channel *channel_in(const sm_model *model, void *memory)
{
    Channel *channel = (Channel *)memory;
    if (channel->self != channel || channel->model != model) lay_out(channel, model, (char *)memory);
    return channel;
}
