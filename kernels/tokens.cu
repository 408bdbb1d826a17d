// The transport tokens: one for each macro cell that holds an agent or a goal, and attention among them.

#include "attention.cuh"

constexpr int MACRO_CELLS = MACRO_X * MACRO_Y * MACRO_Z;
// Agents, goals, remaining displacement (3), last moves (3), and the last intentions.
constexpr int SUMS = 8 + TOKEN_INTENTIONS;
static_assert(TOKEN_FEATURES == INPUTS, "a token's features need no padding");
// Few enough that a block's sums of displacements fit 32 bits.
constexpr u32 AGENTS_PER_BLOCK = 2048;

DEVICE u32 macro_cells_along(int axis) { return axis == 0 ? MACRO_X : axis == 1 ? MACRO_Y : MACRO_Z; }

// The macro cell of the point `tau` 256ths of the way to an agent's goal.
DEVICE u32 macro_cell(const Population& population, u32 agent, u32 tau) {
    u32 cell = 0;
    UNROLL for (int axis = 2; axis >= 0; axis--) {
        const u32 point = (population.position[axis][agent] * (256 - tau) + population.goal[axis][agent] * tau) / 256;
        cell = cell * macro_cells_along(axis) + point * macro_cells_along(axis) / population.size[axis];
    }
    return cell;
}

// Sums each agent into its macro cell. A block takes 2,048 agents, in shared memory first; sums[11][384] starts at 0.
// Sums are integers, so the result does not depend on the order of the atomics.
KERNEL(BLOCK) token_sum(Population population, u32 tau, u64* sums) {
    __shared__ int partial[SUMS][MACRO_CELLS];
    for (int index = threadIdx.x; index < SUMS * MACRO_CELLS; index += BLOCK) {
        partial[index / MACRO_CELLS][index % MACRO_CELLS] = 0;
    }
    __syncthreads();
    const u32 end = min((blockIdx.x + 1) * AGENTS_PER_BLOCK, population.count);
    for (u32 agent = blockIdx.x * AGENTS_PER_BLOCK + threadIdx.x; agent < end; agent += BLOCK) {
        const u32 cell = macro_cell(population, agent, tau);
        atomicAdd(&partial[0][cell], 1);
        atomicAdd(&partial[1][macro_cell(population, agent, 256)], 1);
        UNROLL for (int axis = 0; axis < 3; axis++) {
            atomicAdd(&partial[2 + axis][cell], population.goal[axis][agent] - population.position[axis][agent]);
            atomicAdd(&partial[5 + axis][cell], step_along(population.last_move[agent], axis));
        }
        const signed char* shown = population.intentions + u64(agent + 1) * INTENTION_FEATURES - TOKEN_INTENTIONS;
        UNROLL for (int index = 0; index < TOKEN_INTENTIONS; index++)
            atomicAdd(&partial[8 + index][cell], int(shown[index]));
    }
    __syncthreads();
    for (int index = threadIdx.x; index < SUMS * MACRO_CELLS; index += BLOCK) {
        const i64 sum = partial[index / MACRO_CELLS][index % MACRO_CELLS];
        if (sum != 0) atomicAdd(&sums[index], u64(sum));
    }
}

// Writes the features of the occupied macro cells, in order, and their count. One block, one thread per macro cell.
KERNEL(MACRO_CELLS, 1) token_select(Population population, u32 tau, const i64* __restrict__ sums, FlowTokens tokens) {
    __shared__ u32 warp_totals[MACRO_CELLS / WARP];
    const u32 cell = threadIdx.x;
    const float agents = sums[cell], goals = sums[MACRO_CELLS + cell];
    const bool occupied = agents + goals > 0.0f;
    u32 count;
    const u32 token = scan_block(occupied, warp_totals, count);
    if (cell == 0) *tokens.count = count;
    if (!occupied) return;

    const u32 index[3] = {cell % MACRO_X, cell / MACRO_X % MACRO_Y, cell / MACRO_X / MACRO_Y};
    float features[INPUTS] = {};
    u32 spanned = 1;
    UNROLL for (int axis = 0; axis < 3; axis++) {
        const u32 size = population.size[axis];
        spanned *= min(macro_cells_along(axis), size);
        features[axis] = size == 1 ? 0.5f : (index[axis] + 0.5f) / macro_cells_along(axis);
        features[6 + axis] = sums[(2 + axis) * MACRO_CELLS + cell] / fmaxf(agents, 1.0f) / size;
        features[9 + axis] = sums[(5 + axis) * MACRO_CELLS + cell] / fmaxf(agents, 1.0f);
    }
    const float even_share = float(population.count) / spanned;
    const float density = agents / even_share, goal_density = goals / even_share;
    features[3] = density / (density + 1.0f);
    features[4] = goal_density / (goal_density + 1.0f);
    features[5] = fminf(fmaxf(density - goal_density, -1.0f), 1.0f);
    features[12] = tau / 256.0f;
    UNROLL for (int index = 0; index < TOKEN_INTENTIONS; index++) {
        features[13 + index] = __fdividef(sums[(8 + index) * MACRO_CELLS + cell], 32.0f * fmaxf(agents, 1.0f));
    }
    UNROLL for (int first = 0; first < INPUTS; first += 4) {
        store4(tokens.features + token * INPUTS + first, pack4(features + first));
    }
}

// Writes each token's first state, and its key and value for attention among tokens. One tile of tokens a block.
KERNEL(TILE_THREADS) token_embed(FlowTokens tokens, const Weights* __restrict__ weights, float* __restrict__ states,
                                 float* __restrict__ keys_values) {
    SHARED_TILE Tile tile;
    SHARED_TILE Panel panel;
    const u32 count = *tokens.count;
    if (tile_is_past(count)) return;
    for (int quad = threadIdx.x; quad < TILE_ROWS * INPUTS / 4; quad += TILE_THREADS) {
        const int row = quad * 4 / INPUTS, column = quad * 4 % INPUTS;
        store4(&tile[row][column], load4(tokens.features + item_of(row, count) * INPUTS + column));
    }
    stage(panel, weights->token[0], TOKEN_FEATURES);
    Fragment state = {};
    embed<INPUTS>(state, tile, panel, weights->token_bias);
    const Rows rows = consecutive_rows(count);
    scatter(states, HIDDEN, rows, state);
    project(keys_values, rows, state, weights->token_attention, tile, panel);
}

// Attention among the tokens and its feed-forward block. Writes the keys, values and velocities that agents attend to.
// One tile of tokens a block.
KERNEL(TILE_THREADS) token_attend(FlowTokens tokens, const Weights* __restrict__ weights,
                                  const float* __restrict__ states, const float* __restrict__ keys_values) {
    SHARED_TILE Tile tile;
    SHARED_TILE Panel panel;
    const u32 count = *tokens.count;
    if (tile_is_past(count)) return;
    const Rows rows = consecutive_rows(count);
    Fragment state, message = {};
    gather(state, states, rows);
    put(tile, state);
    product(message, tile, panel, weights->token_attention.query[0]);
    PlainAttention plain;
    attend_to_tokens(message, keys_values, count, tile, panel, plain);
    gather(state, states, rows);
    EACH_ROW(row) EACH_COLUMN(column) state[row][column] += message[row][column];
    feed_forward(state, weights->token_feed_forward, tile, panel);

    EACH_ROW(row) {
        float velocity[4] = {};
        UNROLL for (int axis = 0; axis < 3; axis++) {
            RowPart part;
            load_part(part, weights->velocity[axis]);
            velocity[axis] = sum_lanes<ROW_LANES>(dot<COLUMNS>(state[row], part)) + widen(weights->velocity_bias[axis]);
        }
        if (rows.live[row] && lane_in_row() == 0) store4(tokens.velocities + rows.index[row] * 4, pack4(velocity));
    }
    project(tokens.keys_values, rows, state, weights->flow, tile, panel);
}
