// The local branch: the agents' embedding, and message-aware attention over the radius graph.
// Each kernel takes one tile of listed agents a block. States are states[n][64]; keys and values keys_values[n][128].

#include "tile.cuh"

// χ in the paper, then the two delay features, a zero, and the intentions.
DEVICE void write_agent_features(float* row, const Population& population, u32 agent, int degree) {
    float features[INPUTS] = {};
    UNROLL for (int axis = 0; axis < 3; axis++) {
        features[axis] = place_along(population, agent, axis);
        features[3 + axis] = way_along(population, agent, axis);
        features[6] = fmaxf(features[6], fabsf(features[3 + axis]));
        features[8 + axis] = step_along(population.last_move[agent], axis);
    }
    features[7] = population.time;
    features[11] = features[6] == 0.0f;
    features[12] = float(degree) / NEIGHBOURS;
    const float delay = population.delay[agent], waits = population.waits[agent];
    features[13] = delay / (delay + 16.0f);
    features[14] = waits / (waits + 16.0f);
    UNROLL for (int first = 0; first < INPUTS; first += 4) store4(row + first, pack4(features + first));
    const int* intentions = reinterpret_cast<const int*>(population.intentions + u64(agent) * INTENTION_FEATURES);
    UNROLL for (int word = 0; word < INTENTION_FEATURES / 4; word++) {
        store4(row + INPUTS + 4 * word, widen_features(intentions[word]));
    }
}

// Writes each agent's first state, and its key and value for the first layer.
KERNEL(TILE_THREADS) local_embed(AgentList list, Population population, const u8* __restrict__ degrees,
                                 const Weights* __restrict__ weights, float* __restrict__ states,
                                 float* __restrict__ keys_values) {
    SHARED_TILE Tile tile;
    SHARED_TILE Panel panel;
    const u32 count = length_of(list);
    if (tile_is_past(count)) return;
    if (threadIdx.x < TILE_ROWS) {
        const u32 agent = list.agents[item_of(threadIdx.x, count)];
        write_agent_features(tile[threadIdx.x], population, agent, degrees[agent]);
    }
    stage(panel, weights->agent[0], AGENT_FEATURES);
    stage(panel, weights->delay[0], DELAY_FEATURES, HIDDEN, AGENT_FEATURES);
    pad_inputs(panel, AGENT_FEATURES + DELAY_FEATURES);
    stage(panel, weights->intention[0], INTENTION_FEATURES, HIDDEN, INPUTS);
    Fragment state = {};
    embed<INPUTS + INTENTION_FEATURES>(state, tile, panel, weights->agent_bias);
    const Rows rows = listed_rows(list.agents, count);
    scatter(states, HIDDEN, rows, state);
    project(keys_values, rows, state, weights->local[0].attention, tile, panel);
}

// Writes each agent's key and value for `layer`. They replace the layer before's, hence a launch of their own.
KERNEL(TILE_THREADS) local_project(AgentList list, u32 layer, const Weights* __restrict__ weights,
                                   const float* __restrict__ states, float* __restrict__ keys_values) {
    SHARED_TILE Tile tile;
    SHARED_TILE Panel panel;
    const u32 count = length_of(list);
    if (tile_is_past(count)) return;
    const Rows rows = listed_rows(list.agents, count);
    Fragment state;
    gather(state, states, rows);
    project(keys_values, rows, state, weights->local[layer].attention, tile, panel);
}

struct Graph {
    const u32* edges;
    const u8* degrees;
    // By the index of an offset.
    const float4* edge_features;
    u32 agents;
    u32 padding;
};

// Adds one agent's message to its state, by online softmax. The eight lanes of its row call this together, and read
// each neighbour's key and value as whole lines. Each half of a lane's columns lies in one head, shared by four lanes.
// Edge embeddings are linear, so they fold out of the loop: into the query before it, and onto the mix after.
DEVICE void add_message(RowPart& state, const RowPart& query, u32 agent, const Graph& graph, const float* keys_values,
                        const LocalLayer& weights) {
    const u32 degree = graph.degrees[agent];
    if (degree == 0) return;
    const u32 row_lanes = 0xFFu << (threadIdx.x % WARP / ROW_LANES * ROW_LANES);
    float edge_query[2][EDGE_FEATURES];
    UNROLL for (int feature = 0; feature < EDGE_FEATURES; feature++) {
        RowPart edge_key;
        load_part(edge_key, weights.edge_key[feature]);
        UNROLL for (int half = 0; half < 2; half++) {
            edge_query[half][feature] = dot<4>(query + 4 * half, edge_key + 4 * half);
        }
    }

    float top[2] = {LOWEST, LOWEST}, total[2] = {}, mixed_edge[2][EDGE_FEATURES] = {};
    RowPart mixed = {};
    u32 next = graph.edges[agent];
    for (u32 slot = 1; slot <= degree; slot++) {
        const u32 edge = next;
        // A turn ahead, so that a neighbour costs one trip to memory and not two.
        if (slot < degree) next = graph.edges[slot * graph.agents + agent];
        const float* neighbour = keys_values + u64(edge >> OFFSET_BITS) * KEY_VALUE;
        RowPart key, value;
        float features[EDGE_FEATURES];
        load_part(key, neighbour);
        load_part(value, neighbour + HIDDEN);
        unpack4(features, graph.edge_features[edge % (1u << OFFSET_BITS)]);
        UNROLL for (int half = 0; half < 2; half++) {
            const float part =
                dot<4>(query + 4 * half, key + 4 * half) + dot<EDGE_FEATURES>(edge_query[half], features);
            const float score = sum_lanes<4>(part, row_lanes) * ATTENTION_SCALE;
            const float new_top = fmaxf(top[half], score);
            const float kept = __expf(top[half] - new_top), weight = __expf(score - new_top);
            top[half] = new_top;
            total[half] = total[half] * kept + weight;
            UNROLL for (int index = 0; index < 4; index++) {
                mixed[4 * half + index] = mixed[4 * half + index] * kept + weight * value[4 * half + index];
                mixed_edge[half][index] = mixed_edge[half][index] * kept + weight * features[index];
            }
        }
    }

    UNROLL for (int feature = 0; feature < EDGE_FEATURES; feature++) {
        RowPart edge_value;
        load_part(edge_value, weights.edge_value[feature]);
        EACH_COLUMN(column) mixed[column] += mixed_edge[column / 4][feature] * edge_value[column];
    }
    EACH_COLUMN(column) state[column] += __fdividef(mixed[column], total[column / 4]);
}

// One layer, in place: query, attention over the neighbours' keys and values, residual and feed-forward block.
KERNEL(TILE_THREADS) local_attend(AgentList list, u32 layer, Graph graph, const Weights* __restrict__ weights,
                                  const float* __restrict__ keys_values, float* __restrict__ states) {
    SHARED_TILE Tile tile;
    SHARED_TILE Panel panel;
    const u32 count = length_of(list);
    if (tile_is_past(count)) return;
    const LocalLayer& own = weights->local[layer];
    const Rows rows = listed_rows(list.agents, count);
    Fragment state, query = {};
    gather(state, states, rows);
    put(tile, state);
    product(query, tile, panel, own.attention.query[0]);
    EACH_ROW(row) if (rows.live[row]) add_message(state[row], query[row], rows.index[row], graph, keys_values, own);
    feed_forward(state, own.feed_forward, tile, panel);
    scatter(states, HIDDEN, rows, state);
}
