// The candidates of a tile of targets, as the scorer and the gate read them: one of each target at a time.
#pragma once

#include "tile.cuh"

// In place of the rank of the candidate that the gate judges.
constexpr u8 NO_PROPOSAL = 0xFF;
constexpr int FEATURE_BLOCKS = CANDIDATE_FEATURES / BLOCK_SIDE;

// One target's place in the lists.
struct Candidates {
    u32 first;
    u32 count;

    // The candidate of a rank in the pilot's order. Ranks past the last repeat it.
    __device__ __forceinline__ u32 at(u32 rank) const { return first + min(rank, count - 1); }
};

DEVICE Candidates candidates_of(const CandidateLists& lists, u32 agent) {
    return {agent * lists.places, lists.counts[agent]};
}

// What is done once for a row falls to one of the first two lanes of its quad, its owner.
template <class T> DEVICE T of_owned_row(const T (&by_row)[2]) { return lane_in_quad() % 2 ? by_row[1] : by_row[0]; }

DEVICE bool owns_target(const Rows& rows) { return lane_in_quad() < 2 && of_owned_row(rows.live); }

// Sums each row's shares over its quad, and returns the sum of the owned row. Lanes swap the rows that they do not
// keep, so it takes two shuffles and not four.
DEVICE float sum_for_owner(const float (&shares)[2]) {
    const float given = lane_in_quad() % 2 ? shares[0] : shares[1];
    const float kept = of_owned_row(shares) + __shfl_xor_sync(ALL_LANES, given, 1);
    return kept + __shfl_xor_sync(ALL_LANES, kept, 2);
}

// For the owned row.
DEVICE float apply(const StateHead& head, const States& states) {
    const float shares[2] = {share_of_dot(states, 0, head.weights), share_of_dot(states, 1, head.weights)};
    return sum_for_owner(shares) + head.bias;
}

// What all of a target's candidate tokens have in common.
DEVICE void find_common(States& common, const Inputs& inputs, const CandidateHead& head, const Weights& weights) {
    start_at(common, weights.candidate_bias);
    add_layer(common, inputs, head.query);
}

// One candidate of each row. Its features are exact in f16.
struct CandidateTokens {
    Sums features[FEATURE_BLOCKS];
    States hidden;

    __device__ __forceinline__ CandidateTokens(const CandidateLists& lists, const u32 (&candidates)[2],
                                               const States& common, const Weights& weights) {
        Halves inputs[FEATURE_BLOCKS];
        UNROLL for (int block = 0; block < FEATURE_BLOCKS; block++) {
            EACH_ROW(row) {
                const u32* words = lists.features + u64(candidates[row]) * FEATURE_WORDS + lane_in_quad();
                unpack4(features[block][row], widen_features(words[block * QUAD]));
                EACH_COLUMN(column) features[block][row][column] *= FEATURE_UNIT;
            }
            inputs[block] = narrow(features[block]);
        }
        EACH_VALUE(head, row, column) hidden[head][row][column] = common[head][row][column];
        add_layer(hidden, inputs, weights.candidate);
        EACH_VALUE(head, row, column) hidden[head][row][column] = fast_tanh(hidden[head][row][column]);
    }
};
