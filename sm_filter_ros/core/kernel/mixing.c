/* Probability passes from member to member, and belief with it. Here and in the next two files, `n` is the order. */

/* The mean and the covariance of the members together, in these shares. */
INLINE void pool_members(const Channel *channel, const real *shares, real *mean, real *covariance, real *spread, int n)
{
    state_combine(mean, channel->bank.means, shares, members_of(channel), n);
    fill(covariance, 0, size_of(n) * stride_of(n));
    for (int m = 0; m < members_of(channel); m++) {
        state_sum(spread, 1, mean_of(channel, m, n), -1, mean, n);
        add_second_moment(covariance, shares[m], covariance_of(channel, m, n), spread, n);
    }
}

/* A share of the source's belief joins a member's. */
INLINE void blend(Channel *channel, int m, const real *source_mean, const real *source_covariance, real share,
                  real *apart, int n)
{
    real *mean = mean_of(channel, m, n);
    state_sum(apart, 1, mean, -1, source_mean, n);
    blend_covariance(covariance_of(channel, m, n), share, source_covariance, apart, n);
    state_sum(mean, 1, mean, -share, apart, n);
}

INLINE void mix(Channel *channel, real elapsed, int n)
{
    const sm_members *members = &channel->model->design.members;
    Bank *bank = &channel->bank;
    real *pool_mean = channel->scratch, *apart = pool_mean + stride_of(n), *pool_covariance = apart + stride_of(n);
    real shares[MOST_MEMBERS] = {0}, all_exits = 0, all_demands = 0;
    for (int m = 0; m < members->count; m++) {
        all_exits += bank->probabilities[m] * members->exit_probability[m];
        all_demands += bank->usage[m] + members->entry_share[m];
    }
    for (int m = 0; m < members->count; m++)
        shares[m] = bank->probabilities[m] * members->exit_probability[m] / all_exits;
    pool_members(channel, shares, pool_mean, pool_covariance, apart, n);

    real settling = elapsed * SETTLING * bank->probabilities[SETTLED];
    for (int m = 0; m < members->count; m++) {
        real leaving = elapsed * all_exits * shares[m] + (m == SETTLED ? settling : 0);
        real arriving = elapsed * all_exits * (bank->usage[m] + members->entry_share[m]) / all_demands;
        const real *source_mean = pool_mean, *source_covariance = pool_covariance;
        if (m == CALM) {
            arriving = settling;
            source_mean = mean_of(channel, SETTLED, n);
            source_covariance = covariance_of(channel, SETTLED, n);
        }
        bank->probabilities[m] += arriving - leaving;
        blend(channel, m, source_mean, source_covariance, arriving / (bank->probabilities[m] + TINY), apart, n);
    }
}
