// Candidate tokens, their logits and predicted waiting, and the top-k proposal.

#include "candidates.cuh"

struct Proposing {
    u32 top_k;
    int bonus;
    float wait_margin;
};

struct Scored {
    float logit;
    float waiting;
    // In the default order; NO_PROPOSAL while the place is empty.
    u32 rank;
};

// The best candidates so far. Every index is a constant once unrolled, which keeps it all in registers.
struct Ranking {
    Scored best[MAX_TOP_K];
    float default_waiting[MAX_TOP_K];

    __device__ __forceinline__ Ranking() {
        UNROLL for (int place = 0; place < MAX_TOP_K; place++) {
            best[place] = {0.0f, 0.0f, NO_PROPOSAL};
            default_waiting[place] = 0.0f;
        }
    }

    // Candidates arrive in the default order, and equal logits keep it.
    __device__ __forceinline__ void offer(Scored scored) {
        UNROLL for (u32 place = 0; place < MAX_TOP_K; place++) {
            default_waiting[place] = scored.rank == place ? scored.waiting : default_waiting[place];
        }
        bool placed = false;
        UNROLL for (int place = 0; place < MAX_TOP_K; place++) {
            const Scored held = best[place];
            placed = placed || held.rank == NO_PROPOSAL || scored.logit > held.logit;
            if (placed) best[place] = scored, scored = held;
        }
    }

    // Fills `bonus`, and returns the rank of the first candidate to leave the default order, or NO_PROPOSAL.
    __device__ __forceinline__ u8 propose(Bonus& bonus, const Chunk& chunk, Candidates own, Proposing rules) const {
        const u32 length = min(rules.top_k, own.count);
        u8 judged = NO_PROPOSAL;
        UNROLL for (int place = MAX_TOP_K - 1; place >= 0; place--) {
            if (u32(place) >= length || best[place].rank == u32(place)) continue;
            judged = best[place].waiting - default_waiting[place] <= rules.wait_margin ? best[place].rank : NO_PROPOSAL;
        }
        UNROLL for (u32 place = 0; place < MAX_TOP_K; place++) {
            if (judged == NO_PROPOSAL || place >= length) continue;
            const u32 candidate = own.at(best[place].rank);
            bonus.moves[place] = chunk.moves[candidate];
            bonus.amounts[place] = short(chunk.keys[candidate] + int(rules.top_k - place) * rules.bonus);
        }
        return judged;
    }
};

// Scores every candidate and proposes. One tile of targets a block, one candidate of each a turn.
// Writes bonuses[target] and judged[target]; and logits[candidate] and waiting[candidate] unless they are null.
KERNEL(TILE_THREADS) score_propose(Chunk chunk, Proposing rules, const Weights* __restrict__ weights,
                                   const float* __restrict__ states, const float* __restrict__ velocities,
                                   Bonus* __restrict__ bonuses, u8* __restrict__ judged, float* __restrict__ logits,
                                   float* __restrict__ waiting) {
    SHARED_TILE Tile tile;
    SHARED_TILE Panel panel;
    SHARED_TILE FeatureTile features;
    __shared__ u32 moves[TILE_ROWS];
    Fragment query = {};
    prepare_candidates(query, chunk, states, weights->score_query[0], *weights, tile, panel);

    const Candidates staged = candidates_of(chunk, staged_row()), own = candidates_of(chunk, owned_row());
    const u32 target = item_of(owned_row(), chunk.targets);
    float logit_parts[ROWS], waiting_parts[ROWS], velocity[4];
    EACH_ROW(row) waiting_parts[row] = state_dot(tile, row, weights->waiting_selected);
    const float selected = sum_for_owner(waiting_parts) + widen(weights->waiting_bias);
    unpack4(velocity, load4(velocities + target * 4));

    Ranking ranking;
    // The vote is also the barrier between one turn's reads of the features and the next turn's writes.
    for (u32 rank = 0; __syncthreads_count(rank < staged.count) > 0; rank++) {
        stage_features(features, chunk, staged.at(rank));
        if (threadIdx.x % 2 == 0) moves[staged_row()] = chunk.moves[staged.at(rank)];
        __syncthreads();
        Fragment hidden;
        candidate_tokens(hidden, query, features, panel);

        RowPart to_logit, to_waiting;
        // The eight lanes of a row share its features out for the direct term.
        constexpr int SHARE = CANDIDATE_FEATURES / ROW_LANES;
        float direct[SHARE];
        load_part(to_logit, weights->score_out);
        load_part(to_waiting, weights->waiting_candidate);
        UNROLL for (int index = 0; index < SHARE; index++) {
            direct[index] = widen(weights->score_direct[SHARE * lane_in_row() + index]);
        }
        EACH_ROW(row) {
            const float* some_features = &features[row_in_tile(row)][SHARE * lane_in_row()];
            logit_parts[row] = dot<COLUMNS>(hidden[row], to_logit) + dot<SHARE>(some_features, direct) +
                               state_dot(tile, row, weights->action[moves[row_in_tile(row)]]);
            waiting_parts[row] = dot<COLUMNS>(hidden[row], to_waiting);
        }
        Scored scored = {sum_for_owner(logit_parts), selected + sum_for_owner(waiting_parts), rank};
        if (owns_target(chunk) && rank < own.count) {
            const int move = moves[owned_row()];
            float alignment = 0.0f;
            UNROLL for (int axis = 0; axis < 3; axis++) alignment += step_along(move, axis) * velocity[axis];
            scored.logit += widen(weights->action_bias[move]) + widen(weights->score_alignment) * alignment;
            ranking.offer(scored);
            if (logits) logits[own.at(rank)] = scored.logit, waiting[own.at(rank)] = scored.waiting;
        }
    }

    if (owns_target(chunk)) {
        Bonus bonus = {};
        judged[target] = ranking.propose(bonus, chunk, own, rules);
        bonuses[target] = bonus;
    }
}
