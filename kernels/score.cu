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
    // In the pilot's order; NO_PROPOSAL while the place is empty.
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

    // Candidates arrive in the pilot's order, and equal logits keep it.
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

    // Fills `bonus`, and returns the rank of the first candidate to leave the pilot's order, or NO_PROPOSAL.
    __device__ __forceinline__ u8 propose(Bonus& bonus, const CandidateLists& lists, Candidates own,
                                          Proposing rules) const {
        const u32 length = min(rules.top_k, own.count);
        u8 judged = NO_PROPOSAL;
        UNROLL for (int place = MAX_TOP_K - 1; place >= 0; place--) {
            if (u32(place) >= length || best[place].rank == u32(place)) continue;
            judged = best[place].waiting - default_waiting[place] <= rules.wait_margin ? best[place].rank : NO_PROPOSAL;
        }
        UNROLL for (u32 place = 0; place < MAX_TOP_K; place++) {
            if (judged == NO_PROPOSAL || place >= length) continue;
            const u32 candidate = own.at(best[place].rank);
            bonus.moves[place] = lists.moves[candidate];
            bonus.amounts[place] = short(lists.keys[candidate] + int(rules.top_k - place) * rules.bonus);
        }
        return judged;
    }
};

// This lane's share of a candidate's logit.
// `actions` are the state's logits by move code.
DEVICE float share_of_logit(const CandidateTokens& tokens, const Sums (&actions)[2], int row, int move,
                            const Weights& weights) {
    float share = 0.0f;
    UNROLL for (int block = 0; block < 2; block++) EACH_COLUMN(column)
        share = move - first_column() == block * BLOCK_SIDE + column ? actions[block][row][column] : share;
    share += share_of_dot(tokens.hidden, row, weights.score.out);
    UNROLL for (int block = 0; block < FEATURE_BLOCKS; block++) {
        float direct[4];
        load_part(direct, weights.score_direct, block);
        EACH_COLUMN(column) share += tokens.features[block][row][column] * direct[column];
    }
    return share;
}

// Scores every candidate and proposes. One tile of targets a warp, one candidate of each a turn.
// Writes bonuses[target] and judged[target]; and logits[candidate] and waiting[candidate] unless they are null.
KERNEL(TILE_THREADS, 2) score_propose(AgentList targets, CandidateLists lists, Proposing rules,
                                      const Weights* __restrict__ weights, const float* __restrict__ states,
                                      const float* __restrict__ velocities, Bonus* __restrict__ bonuses,
                                      u8* __restrict__ judged, float* __restrict__ logits, float* __restrict__ waiting) {
    if (tile_is_past(targets.most)) return;
    const Rows rows = rows_of(targets.agents, targets.most);
    const Candidates both[2] = {candidates_of(lists, rows.index[0]), candidates_of(lists, rows.index[1])};
    const Candidates own = candidates_of(lists, of_owned_row(rows.index));
    const u32 target = of_owned_row(rows.item);
    States fused, common;
    Inputs inputs;
    Sums actions[2];
    gather(fused, states, rows);
    narrow(inputs, fused);
    find_common(common, inputs, weights->score, *weights);
    UNROLL for (int block = 0; block < 2; block++) {
        start_at(actions[block], weights->action_bias, block);
        add_outputs(actions[block], inputs, weights->action[block]);
    }
    const float selected = apply(weights->waiting_selected, fused);
    float velocity[4];
    unpack4(velocity, load4(velocities + target * 4));

    Ranking ranking;
    ROLLED for (u32 rank = 0; __any_sync(ALL_LANES, rank < own.count); rank++) {
        const u32 candidates[2] = {both[0].at(rank), both[1].at(rank)};
        const int moves[2] = {lists.moves[candidates[0]], lists.moves[candidates[1]]}, move = of_owned_row(moves);
        const CandidateTokens tokens(lists, candidates, common, *weights);
        float logit_shares[2], waiting_shares[2];
        EACH_ROW(row) {
            logit_shares[row] = share_of_logit(tokens, actions, row, moves[row], *weights);
            waiting_shares[row] = share_of_dot(tokens.hidden, row, weights->waiting_candidate);
        }
        Scored scored = {sum_for_owner(logit_shares), selected + sum_for_owner(waiting_shares), rank};
        if (owns_target(rows) && rank < own.count) {
            float alignment = 0.0f;
            UNROLL for (int axis = 0; axis < 3; axis++) alignment += step_along(move, axis) * velocity[axis];
            scored.logit += weights->score_alignment * alignment;
            ranking.offer(scored);
            if (logits) logits[own.at(rank)] = scored.logit, waiting[own.at(rank)] = scored.waiting;
        }
    }

    if (owns_target(rows)) {
        Bonus bonus = {};
        judged[target] = ranking.propose(bonus, lists, own, rules);
        bonuses[target] = bonus;
    }
}
