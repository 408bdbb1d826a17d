// The steering head: the twin of src/network/steering.rs, bit for bit. Every sum has the order that it has there.

#include "common.cuh"

constexpr int STEERING_INPUTS = OWN_FEATURES + PASSAGE_FEATURES;
constexpr float PRECEDENCE_SCALE = 4.0f, MOST_PRECEDENCE = 16.0f, SHARPNESS = 4.0f;

struct SteeringHead {
    float region[TOLL_FACTORS][REGION_FEATURES];
    float attention[PASSAGE_FEATURES];
    float hidden[STEERING_UNITS][STEERING_INPUTS];
    float direct[STEERING_INPUTS];
    float out[STEERING_UNITS];
};

template <int LENGTH> DEVICE float weighted_sum(const float* weights, const float* input) {
    float sum = 0.0f;
    UNROLL for (int index = 0; index < LENGTH; index++) sum = plus_product(sum, weights[index], input[index]);
    return sum;
}

DEVICE float soft_sign(float value) { return __fdiv_rn(value, __fsqrt_rn(plus_product(1.0f, value, value))); }

DEVICE float exponential(float value) {
    const float x = fmaxf(value, -32.0f);
    float power = __fdiv_rn(__fadd_rn(32.0f, x), __fadd_rn(32.0f, -x));
    UNROLL for (int squaring = 0; squaring < 4; squaring++) power = __fmul_rn(power, power);
    return power;
}

// Writes the factors of each region. One thread per factor.
KERNEL(BLOCK) steer_regions(const SteeringHead* __restrict__ head, u32 regions, const float* __restrict__ tokens,
                            float* __restrict__ factors) {
    const u32 region = thread_in_grid() / TOLL_FACTORS, factor = thread_in_grid() % TOLL_FACTORS;
    if (region >= regions) return;
    const float output = weighted_sum<REGION_FEATURES>(head->region[factor], tokens + region * REGION_FEATURES);
    factors[thread_in_grid()] = exponential(__fmul_rn(2.0f, soft_sign(output)));
}

// Writes what is added to each agent's precedence. One thread per agent, whose passages end where `passage_ends` says.
KERNEL(BLOCK) steer_agents(const SteeringHead* __restrict__ head, u32 agents, const float* __restrict__ own,
                           const u32* __restrict__ passage_ends, const float* __restrict__ passages,
                           float* __restrict__ precedences) {
    const u32 agent = thread_in_grid();
    if (agent >= agents) return;

    // 1. Mix its passages by attention.
    const float* first = passages + u64(agent == 0 ? 0 : passage_ends[agent - 1]) * PASSAGE_FEATURES;
    const float* end = passages + u64(passage_ends[agent]) * PASSAGE_FEATURES;
    float top = LOWEST, total = 0.0f, input[STEERING_INPUTS] = {};
    ROLLED for (const float* passage = first; passage < end; passage += PASSAGE_FEATURES)
        top = fmaxf(top, weighted_sum<PASSAGE_FEATURES>(head->attention, passage));
    ROLLED for (const float* passage = first; passage < end; passage += PASSAGE_FEATURES) {
        const float score = weighted_sum<PASSAGE_FEATURES>(head->attention, passage);
        const float weight = exponential(__fmul_rn(SHARPNESS, __fadd_rn(score, -top)));
        UNROLL for (int index = 0; index < PASSAGE_FEATURES; index++)
            input[OWN_FEATURES + index] = plus_product(input[OWN_FEATURES + index], weight, passage[index]);
        total = __fadd_rn(total, weight);
    }
    UNROLL for (int index = 0; index < STEERING_INPUTS; index++)
        input[index] = index < OWN_FEATURES ? own[u64(agent) * OWN_FEATURES + index]
                                            : __fdiv_rn(input[index], fmaxf(total, 1.0f));

    // 2. The hidden units, and the direct term.
    float hidden = 0.0f;
    ROLLED for (int unit = 0; unit < STEERING_UNITS; unit++)
        hidden = plus_product(hidden, head->out[unit], soft_sign(weighted_sum<STEERING_INPUTS>(head->hidden[unit], input)));
    const float output = __fadd_rn(weighted_sum<STEERING_INPUTS>(head->direct, input), hidden);
    precedences[agent] = fminf(fmaxf(__fmul_rn(PRECEDENCE_SCALE, output), -MOST_PRECEDENCE), MOST_PRECEDENCE);
}
