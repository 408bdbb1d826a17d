// The counterfactual gate: a probability for each proposal, summed by spatial group, and the bonuses that remain.

#include "candidates.cuh"

// A probability of 1 in the fixed point that groups sum in.
constexpr float PROBABILITY_ONE = 65536.0f;

struct Groups {
    // By group: the sum over its proposals of probability less threshold, signed.
    u64* margins;
    u32 along[3];
    int threshold;
};

DEVICE u32 group_of(const Groups& groups, const Population& population, u32 agent) {
    u32 group = 0;
    UNROLL for (int axis = 2; axis >= 0; axis--) {
        const u32 along = groups.along[axis];
        group = group * along + population.position[axis][agent] * along / population.size[axis];
    }
    return group;
}

// Stages `candidate` for `staged_row`, and returns ℓ^cf of the candidate staged for `owned_row`.
DEVICE float gate_logit(const Chunk& chunk, u32 candidate, const Fragment& query, const Weights& weights,
                        const Tile& tile, const Panel& panel, FeatureTile& features) {
    stage_features(features, chunk, candidate);
    __syncthreads();
    Fragment hidden;
    candidate_tokens(hidden, query, features, panel);
    RowPart out;
    load_part(out, weights.gate_out);
    float parts[ROWS];
    EACH_ROW(row) parts[row] = dot<COLUMNS>(hidden[row], out) + state_dot(tile, row, weights.gate_base);
    return sum_for_owner(parts) + widen(weights.gate_bias);
}

// Judges each proposal and adds its margin to its group's. One tile of targets a block; margins start at zero.
// Margins are integers, so the result does not depend on the order of the atomics.
KERNEL(TILE_THREADS) gate_judge(Chunk chunk, Population population, Groups groups, const Weights* __restrict__ weights,
                                const float* __restrict__ states, const u8* __restrict__ judged) {
    SHARED_TILE Tile tile;
    SHARED_TILE Panel panel;
    SHARED_TILE FeatureTile features;
    __shared__ u32 row_groups[TILE_ROWS];
    __shared__ int row_margins[TILE_ROWS];
    Fragment query = {};
    prepare_candidates(query, chunk, states, weights->gate_query[0], *weights, tile, panel);
    const u32 candidate = candidates_of(chunk, staged_row()).at(judged[item_of(staged_row(), chunk.targets)]);
    const float logit = gate_logit(chunk, candidate, query, *weights, tile, panel, features);

    if (lane_in_row() < ROWS) {
        const u32 target = item_of(owned_row(), chunk.targets);
        const int margin = int(1.0f / (1.0f + expf(-logit)) * PROBABILITY_ONE) - groups.threshold;
        row_groups[owned_row()] = group_of(groups, population, chunk.agents[target]);
        row_margins[owned_row()] = owns_target(chunk) && judged[target] != NO_PROPOSAL ? margin : 0;
    }
    __syncthreads();

    // Agents are kept in order of place, so a group's rows come in runs: one atomic a run.
    const int first = threadIdx.x;
    if (first >= TILE_ROWS || (first > 0 && row_groups[first - 1] == row_groups[first])) return;
    i64 margin = 0;
    for (int row = first; row < TILE_ROWS && row_groups[row] == row_groups[first]; row++) margin += row_margins[row];
    if (margin != 0) atomicAdd(&groups.margins[row_groups[first]], u64(margin));
}

// Writes gate_logits[candidate] for every candidate. One tile of targets a block.
KERNEL(TILE_THREADS) gate_every(Chunk chunk, const Weights* __restrict__ weights, const float* __restrict__ states,
                                float* __restrict__ gate_logits) {
    SHARED_TILE Tile tile;
    SHARED_TILE Panel panel;
    SHARED_TILE FeatureTile features;
    Fragment query = {};
    prepare_candidates(query, chunk, states, weights->gate_query[0], *weights, tile, panel);
    const Candidates staged = candidates_of(chunk, staged_row()), own = candidates_of(chunk, owned_row());
    for (u32 rank = 0; __syncthreads_count(rank < staged.count) > 0; rank++) {
        const float logit = gate_logit(chunk, staged.at(rank), query, *weights, tile, panel, features);
        if (owns_target(chunk) && rank < own.count) gate_logits[own.at(rank)] = logit;
    }
}

// Writes each target's part of the log-odds that nobody will push it off its goal again. One thread per target.
KERNEL(BLOCK) rest_forecast(AgentList targets, const Weights* __restrict__ weights, const float* __restrict__ states,
                            float* __restrict__ logits) {
    const u32 target = thread_in_grid();
    if (target >= targets.most) return;
    const float* state = states + u64(targets.agents[target]) * HIDDEN;
    float logit = widen(weights->rest_bias);
    for (int column = 0; column < HIDDEN; column++) logit += state[column] * widen(weights->rest_state[column]);
    logits[target] = logit;
}

// Clears the bonuses of the groups whose margin is not positive. One thread per target.
// Adds the number of proposals to tally[0], and of those admitted to tally[1].
KERNEL(BLOCK) gate_admit(AgentList targets, Population population, Groups groups, Bonus* __restrict__ bonuses,
                         u32* tally) {
    const u32 target = thread_in_grid();
    const bool proposed = target < targets.most && bonuses[target].amounts[0] != 0;
    const bool admitted = proposed && i64(groups.margins[group_of(groups, population, targets.agents[target])]) > 0;
    if (proposed && !admitted) bonuses[target] = Bonus{};
    const u32 proposals = __syncthreads_count(proposed), accepted = __syncthreads_count(admitted);
    if (threadIdx.x == 0) atomicAdd(&tally[0], proposals), atomicAdd(&tally[1], accepted);
}
