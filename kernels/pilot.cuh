// The pilot: the twin of src/guidance/pilot.rs, bit for bit. Every sum has the order that it has there, and no
// operation is left for the compiler to fuse.
#pragma once

#include "features.cuh"

constexpr int UNITS = 16;

struct Pilot {
    float direct[CANDIDATE_FEATURES];
    float out[UNITS], bias[UNITS];
    float inner[CANDIDATE_FEATURES][UNITS];
};

// c + x·y, rounded twice.
DEVICE float plus_product(float c, float x, float y) { return __fadd_rn(c, __fmul_rn(x, y)); }

DEVICE float pade_tanh(float value) {
    const float x = fminf(fmaxf(value, -4.97f), 4.97f), square = __fmul_rn(x, x);
    const float above = plus_product(135135.0f, square, plus_product(17325.0f, square, __fadd_rn(378.0f, square)));
    const float below =
        plus_product(135135.0f, square, plus_product(62370.0f, square, plus_product(3150.0f, square, 28.0f)));
    return __fdiv_rn(__fmul_rn(x, above), below);
}

DEVICE float add_inputs(float sum, const Pilot& pilot, const FeatureRow& row, int unit, int first, int end) {
    for (int feature = first; feature < end; feature++)
        sum = __fmaf_rn(pilot.inner[feature][unit], row.get(Feature(feature)), sum);
    return sum;
}

// The score of a row. Sixteen lanes share it, one for each hidden unit, and the whole warp makes the call.
DEVICE float pilot_score(const Pilot& pilot, const FeatureRow& row) {
    constexpr int COMMON = int(Feature::Stalled), AFTER = int(Feature::TimedRegret);
    const int unit = threadIdx.x % UNITS;
    const float first =
        add_inputs(add_inputs(pilot.bias[unit], pilot, row, unit, COMMON, AFTER), pilot, row, unit, 0, COMMON / 2);
    const float second = add_inputs(0.0f, pilot, row, unit, COMMON / 2, COMMON);
    const float third = add_inputs(0.0f, pilot, row, unit, AFTER, CANDIDATE_FEATURES);
    float direct = __fmul_rn(pilot.direct[unit], row.get(Feature(unit)));
    for (int feature = UNITS + unit; feature < CANDIDATE_FEATURES; feature += UNITS) {
        direct = plus_product(direct, pilot.direct[feature], row.get(Feature(feature)));
    }
    return sum_lanes<UNITS>(
        plus_product(direct, pilot.out[unit], pade_tanh(__fadd_rn(__fadd_rn(first, second), third))));
}

struct PilotRanking {
    float scores[MAX_CANDIDATES];
    // The candidates by falling score. Equal scores keep the default order.
    int order[MAX_CANDIDATES];
};

// Every thread of the block calls it, and it ends with a barrier.
DEVICE void rank_candidates(const Pilot& pilot, const Description& description, int count, PilotRanking& out) {
    // A warp takes two candidates at a time.
    for (int pair = threadIdx.x / WARP * 2; pair < count; pair += blockDim.x / UNITS) {
        const int candidate = pair + threadIdx.x / UNITS % 2;
        const float score = pilot_score(pilot, description.rows[min(candidate, count - 1)]);
        if (candidate < count && threadIdx.x % UNITS == 0) out.scores[candidate] = score;
    }
    __syncthreads();
    const int own = threadIdx.x;
    if (own < count) {
        int rank = 0;
        for (int other = 0; other < count; other++) {
            rank += out.scores[other] > out.scores[own] || (out.scores[other] == out.scores[own] && other < own);
        }
        out.order[rank] = own;
    }
    __syncthreads();
}

// The twin of `reorder` and `Ranker` in src/guidance/screen.rs.
DEVICE void write_order(Order& order, const Rules& rules, const Description& description, int count,
                        const PilotRanking& ranking) {
    Bonus bonus = {};
    bool is_default = true;
    UNROLL for (int rank = 0; rank < MAX_TOP_K; rank++) {
        if (rank >= min(rules.top_k, count)) continue;
        bonus.moves[rank] = description.move(ranking.order[rank]);
        bonus.amounts[rank] = description.key(ranking.order[rank]) + (rules.top_k - rank) * rules.bonus;
        is_default &= ranking.order[rank] == rank;
    }
    order.bonus = is_default ? Bonus{} : bonus;
    const int first = ranking.order[0], second = ranking.order[count > 1];
    const FeatureRow& row = description.rows[first];
    order.role = RANKED, order.first = description.move(first), order.second = description.move(second);
    order.yielding = int(fminf(__fmul_rn(16.0f, __fadd_rn(ranking.scores[first], -ranking.scores[second])), 64.0f));
    order.toll = row.get(Feature::Toll), order.pushes = row.get(Feature::Occupied),
    order.density = row.get(Feature::Density);
}
