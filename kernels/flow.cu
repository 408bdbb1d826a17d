// Agent-to-token attention and its fusion with the local state. Each kernel takes one tile of targets a block, replaces
// their states by the fused ones (z in the paper), and writes their attended velocities as velocities[target][4].

#include "attention.cuh"

constexpr float LENGTH_EPSILON = 1e-6f;

// A staged token's centre, then its velocity.
typedef float StagedGeometry[STAGED_TOKENS][8];

// One head's geometric bias for a lane's two agents, and its mix of the tokens' velocities.
struct FlowAttention {
    const FlowTokens& tokens;
    StagedGeometry& geometry;
    float per_distance;
    float place[LANE_ROWS][3];
    // The direction and goal-alignment biases are both linear in the unit vector to the token: this is their sum.
    float per_direction[LANE_ROWS][3];
    float velocity[LANE_ROWS][4];

    __device__ __forceinline__ void aim(int row, const Population& population, u32 agent, const f16* weights) {
        float way[3];
        UNROLL for (int axis = 0; axis < 3; axis++) {
            place[row][axis] = place_along(population, agent, axis);
            way[axis] = way_along(population, agent, axis);
        }
        const float alignment = widen(weights[4]) * rsqrtf(dot<3>(way, way) + LENGTH_EPSILON);
        UNROLL for (int axis = 0; axis < 3; axis++) {
            per_direction[row][axis] = widen(weights[1 + axis]) + alignment * way[axis];
        }
        per_distance = widen(weights[0]);
    }

    __device__ __forceinline__ void stage(u32 first, u32 count) {
        if (threadIdx.x >= STAGED_TOKENS) return;
        const u32 token = min(first + threadIdx.x, count - 1);
        store4(&geometry[threadIdx.x][0], load4(tokens.features + token * INPUTS));
        store4(&geometry[threadIdx.x][4], load4(tokens.velocities + token * 4));
    }

    __device__ __forceinline__ float bias(int row, int staged) const {
        float towards[4];
        unpack4(towards, load4(&geometry[staged][0]));
        UNROLL for (int axis = 0; axis < 3; axis++) towards[axis] -= place[row][axis];
        const float square = dot<3>(towards, towards) + LENGTH_EPSILON;
        return (per_distance * square + dot<3>(per_direction[row], towards)) * rsqrtf(square);
    }

    __device__ __forceinline__ void rescale(int row, float factor) {
        UNROLL for (int axis = 0; axis < 3; axis++) velocity[row][axis] *= factor;
    }

    __device__ __forceinline__ void mix(int row, int staged, float weight) {
        float own[4];
        unpack4(own, load4(&geometry[staged][4]));
        UNROLL for (int axis = 0; axis < 3; axis++) velocity[row][axis] += weight * own[axis];
    }
};

// Query, attention over every token, the fusion gate and the layer norm.
KERNEL(TILE_THREADS) flow_fuse(AgentList targets, Population population, FlowTokens tokens,
                               const Weights* __restrict__ weights, float* states, float* __restrict__ velocities) {
    SHARED_TILE Tile tile;
    SHARED_TILE Panel panel;
    SHARED_TILE StagedGeometry geometry;
    SHARED_TILE float head_velocities[HEADS][TILE_ROWS * 4];
    const u32 count = targets.most;
    const Rows rows = listed_rows(targets.agents, count);
    Fragment state, flow = {};
    gather(state, states, rows);
    put(tile, state);
    product(flow, tile, panel, weights->flow.query[0]);

    FlowAttention attention = {tokens, geometry, 0.0f, {}, {}, {}};
    EACH_LANE_ROW(row) {
        const u32 agent = targets.agents[item_of(lane_row_in_tile(row), count)];
        attention.aim(row, population, agent, weights->flow_geometry[head_of_warp()]);
    }
    attend_to_tokens(flow, tokens.keys_values, *tokens.count, tile, panel, attention);
    EACH_LANE_ROW(row) {
        store4(&head_velocities[head_of_warp()][lane_row_in_tile(row) * 4], pack4(attention.velocity[row]));
    }

    Fragment opening = {};
    product(opening, tile, panel, weights->fusion[HIDDEN]);
    // Reading the state again is cheaper than holding 32 more registers through the attention.
    gather(state, states, rows);
    put(tile, state);
    product(opening, tile, panel, weights->fusion[0]);
    add_bias(opening, weights->fusion_bias);
    EACH_ROW(row) EACH_COLUMN(column) state[row][column] += fast_sigmoid(opening[row][column]) * flow[row][column];
    layer_norm(state, weights->fusion_norm);
    scatter(states, HIDDEN, rows, state);

    for (int index = threadIdx.x; index < TILE_ROWS * 4; index += TILE_THREADS) {
        float sum = 0.0f;
        UNROLL for (int head = 0; head < HEADS; head++) sum += head_velocities[head][index];
        if (is_live(index / 4, count)) velocities[blockIdx.x * TILE_ROWS * 4 + index] = sum / HEADS;
    }
}

// What is left of the fusion without the transport branch: the layer norm, and no velocity.
KERNEL(TILE_THREADS) flow_skip(AgentList targets, const Weights* __restrict__ weights, float* states,
                               float* __restrict__ velocities) {
    const Rows rows = listed_rows(targets.agents, targets.most);
    Fragment state = {};
    // With no barrier here, a row that repeated the last would race with the store to it.
    EACH_ROW(row) if (rows.live[row]) load_part(state[row], states + u64(rows.index[row]) * HIDDEN);
    layer_norm(state, weights->fusion_norm);
    scatter(states, HIDDEN, rows, state);
    if (threadIdx.x < TILE_ROWS && is_live(threadIdx.x, targets.most)) {
        store4(velocities + item_of(threadIdx.x, targets.most) * 4, make_float4(0.0f, 0.0f, 0.0f, 0.0f));
    }
}
