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

DEVICE float pade_tanh(float value) {
    const float x = fminf(fmaxf(value, -4.97f), 4.97f), square = __fmul_rn(x, x);
    const float above = plus_product(135135.0f, square, plus_product(17325.0f, square, __fadd_rn(378.0f, square)));
    const float below =
        plus_product(135135.0f, square, plus_product(62370.0f, square, plus_product(3150.0f, square, 28.0f)));
    return __fdiv_rn(__fmul_rn(x, above), below);
}

// What a team shares about its agent's candidates, by their rank in the executor's order.
template <int COUNT> struct Description {
    static constexpr int MOST = Patch<COUNT>::CANDIDATES;
    FeatureRow rows[MOST];
    alignas(16) float inputs[MOST][CANDIDATE_FEATURES];
    float scores[MOST];
    // In hundredths, less that of the first.
    short keys[MOST];
    u8 moves[MOST];
    // The ranks by falling score. Equal scores keep the default order.
    u8 order[MOST];
};

// One hidden unit's weights, in a lane's registers.
struct PilotUnit {
    // The features from the first of these up to the second are the same for all of an agent's candidates.
    static constexpr int COMMON = int(Feature::Stalled), AFTER = int(Feature::TimedRegret);
    static constexpr int DIRECT = CANDIDATE_FEATURES / UNITS;
    float inner[CANDIDATE_FEATURES], direct[DIRECT], out, common;

    // `shared` is any candidate of the agent.
    __device__ __forceinline__ PilotUnit(const Pilot& pilot, const float* shared) {
        const int unit = threadIdx.x % UNITS;
        UNROLL for (int feature = 0; feature < CANDIDATE_FEATURES; feature++)
            inner[feature] = pilot.inner[feature][unit];
        UNROLL for (int part = 0; part < DIRECT; part++) direct[part] = pilot.direct[part * UNITS + unit];
        out = pilot.out[unit], common = add_inputs(pilot.bias[unit], shared, COMMON, AFTER);
    }

    __device__ __forceinline__ float add_inputs(float sum, const float* inputs, int first, int end) const {
        UNROLL for (int feature = first; feature < end; feature++) sum = __fmaf_rn(inner[feature], inputs[feature], sum);
        return sum;
    }

    // Sixteen lanes share a candidate, and the whole warp makes the call.
    __device__ __forceinline__ float score(const float* shared) const {
        float inputs[CANDIDATE_FEATURES];
        UNROLL for (int first = 0; first < CANDIDATE_FEATURES; first += 4)
            unpack4(inputs + first, load4(shared + first));
        const float first = add_inputs(common, inputs, 0, COMMON / 2);
        const float second = add_inputs(0.0f, inputs, COMMON / 2, COMMON);
        const float third = add_inputs(0.0f, inputs, AFTER, CANDIDATE_FEATURES);
        const float hidden = pade_tanh(__fadd_rn(__fadd_rn(first, second), third));
        const float* own = shared + threadIdx.x % UNITS;
        float sum = __fmul_rn(direct[0], own[0]);
        UNROLL for (int part = 1; part < DIRECT; part++) sum = plus_product(sum, direct[part], own[part * UNITS]);
        return sum_lanes<UNITS>(plus_product(sum, out, hidden));
    }
};

// Fills in `scores` and `order`. The whole warp calls it, and it ends with a barrier.
template <int COUNT> DEVICE void rank_candidates(const Pilot& pilot, Description<COUNT>& description, int count) {
    typedef Patch<COUNT> Shape;
    const int lane = Shape::lane();
    ROLLED for (int word = lane; word < count * FEATURE_WORDS; word += Shape::LANES) {
        const u32 features = reinterpret_cast<const u32*>(description.rows)[word];
        reinterpret_cast<float4*>(description.inputs)[word] = widen_features(features);
    }
    __syncthreads();
    const PilotUnit unit(pilot, description.inputs[0]);
    ROLLED for (int rank = lane / UNITS; __any_sync(ALL_LANES, rank < count); rank += Shape::LANES / UNITS) {
        const float score = unit.score(description.inputs[min(rank, count - 1)]);
        if (rank < count && lane % UNITS == 0) description.scores[rank] = score;
    }
    __syncthreads();
    if (lane < count) {
        const float own = description.scores[lane];
        int place = 0;
        ROLLED for (int other = 0; other < count; other++)
            place += description.scores[other] > own || (description.scores[other] == own && other < lane);
        description.order[place] = lane;
    }
    __syncthreads();
}

// The twin of `reorder` and `Ranker` in src/guidance/pilot_pass.rs.
template <int COUNT>
DEVICE void write_order(Order& order, const Rules& rules, const Description<COUNT>& description, int count,
                        int crowding) {
    Bonus bonus = {};
    bool is_default = true;
    UNROLL for (int place = 0; place < MAX_TOP_K; place++) {
        if (place >= min(rules.top_k, count)) continue;
        const int rank = description.order[place];
        bonus.moves[place] = description.moves[rank];
        bonus.amounts[place] = description.keys[rank] + (rules.top_k - place) * rules.bonus;
        is_default &= rank == place;
    }
    order.bonus = is_default ? Bonus{} : bonus;
    const int first = description.order[0], second = description.order[count > 1];
    const FeatureRow& row = description.rows[first];
    order.role = RANKED, order.first = description.moves[first], order.second = description.moves[second];
    const float margin = __fadd_rn(description.scores[first], -description.scores[second]);
    order.yielding = int(fminf(__fmul_rn(16.0f, margin), 64.0f));
    order.toll = row.get(Feature::Toll), order.pushes = row.get(Feature::Occupied);
    order.density = row.get(Feature::Density), order.crowding = crowding;
}
