// The candidates of one chunk of targets, as the scorer and the gate read them.
#pragma once

#include "tile.cuh"

// In place of the rank of the candidate that the gate judges.
constexpr u8 NO_PROPOSAL = 0xFF;

struct Chunk {
    const u32* agents;
    // For each target, where its candidates are.
    const u32* spans;
    const u8* moves;
    const short* keys;
    // [candidate][CANDIDATE_FEATURES], in 32nds.
    const signed char* features;
    u32 targets;
    u32 padding;
};

// One target's place in the chunk's arrays.
struct Candidates {
    u32 first;
    u32 count;

    // The candidate of a rank in the default order. Ranks past the last repeat it.
    __device__ __forceinline__ u32 at(u32 rank) const { return first + min(rank, count - 1); }
};

DEVICE Candidates candidates_of(const Chunk& chunk, int tile_row) {
    const u32 span = chunk.spans[item_of(tile_row, chunk.targets)];
    return {span >> SPAN_BITS, span % (1 << SPAN_BITS)};
}

// One candidate of each target.
typedef float FeatureTile[TILE_ROWS][CANDIDATE_FEATURES + SKEW];

// Two threads stage a row, half each.
DEVICE int staged_row() { return threadIdx.x / 2; }

DEVICE void stage_features(FeatureTile& tile, const Chunk& chunk, u32 candidate) {
    const int first = threadIdx.x % 2 * (CANDIDATE_FEATURES / 2);
    const uint2* pairs = reinterpret_cast<const uint2*>(chunk.features + u64(candidate) * CANDIDATE_FEATURES + first);
    UNROLL for (int pair = 0; pair < CANDIDATE_FEATURES / 16; pair++) {
        const uint2 words = pairs[pair];
        store4(&tile[staged_row()][first + 8 * pair], widen_features(words.x));
        store4(&tile[staged_row()][first + 8 * pair + 4], widen_features(words.y));
    }
}

// Leaves the targets' states in `tile` and the candidate embedding in `panel`, and starts `query` as what each of a
// target's candidate tokens has in common. A barrier must follow before the panel is read.
DEVICE void prepare_candidates(Fragment& query, const Chunk& chunk, const float* states, const f16* query_weights,
                               const Weights& weights, Tile& tile, Panel& panel) {
    Fragment state;
    gather(state, states, listed_rows(chunk.agents, chunk.targets));
    put(tile, state);
    product(query, tile, panel, query_weights);
    add_bias(query, weights.candidate_bias);
    stage(panel, weights.candidate[0], CANDIDATE_FEATURES);
}

// hidden = tanh(query + the embedding of the staged candidates). It never leaves the registers.
DEVICE void candidate_tokens(Fragment& hidden, const Fragment& query, const FeatureTile& features, const Panel& panel) {
    EACH_ROW(row) EACH_COLUMN(column) hidden[row][column] = query[row][column];
    multiply<CANDIDATE_FEATURES>(hidden, features, panel);
    EACH_ROW(row) EACH_COLUMN(column) hidden[row][column] = fast_tanh(hidden[row][column]);
}

// This lane's part of the product of a row's state with a row of weights.
DEVICE float state_dot(const Tile& tile, int row, const f16* weights) {
    RowPart state, part;
    load_part(state, tile[row_in_tile(row)]);
    load_part(part, weights);
    return dot<COLUMNS>(state, part);
}

// Eight lanes share four rows. What is done once for a row falls to one of the first four, its owner.
DEVICE int owned_row() { return row_in_tile(lane_in_row() % ROWS); }

DEVICE bool owns_target(const Chunk& chunk) { return lane_in_row() < ROWS && is_live(owned_row(), chunk.targets); }

// Sums each row's parts over its eight lanes, and returns the sum of `owned_row`. Lanes swap the rows that they do not
// keep, so it takes four shuffles and not twelve.
DEVICE float sum_for_owner(const float (&parts)[ROWS]) {
    const bool odd = lane_in_row() & 1, high = lane_in_row() & 2;
    const float first = (odd ? parts[1] : parts[0]) + __shfl_xor_sync(ALL_LANES, odd ? parts[0] : parts[1], 1);
    const float second = (odd ? parts[3] : parts[2]) + __shfl_xor_sync(ALL_LANES, odd ? parts[2] : parts[3], 1);
    const float kept = (high ? second : first) + __shfl_xor_sync(ALL_LANES, high ? first : second, 2);
    return kept + __shfl_xor_sync(ALL_LANES, kept, 4);
}
