// The weights in device memory: the tensors of the safetensors file in f16, in the order of `layout` in
// src/network/weights.rs, each starting on 16 bytes. A matrix with HIDDEN or FEED_FORWARD outputs is transposed to
// [input][output], so that a tile of it is loaded in whole rows.
#pragma once

#include "common.cuh"

// The bits of an IEEE binary16. NVRTC's wheel has no cuda_fp16.h.
typedef u16 f16;

#ifdef __CUDACC__
DEVICE float widen(f16 bits) {
    float value;
    asm("cvt.f32.f16 %0, %1;" : "=f"(value) : "h"(bits));
    return value;
}
#endif

// Four weights from an address that is a multiple of 8.
DEVICE float4 widen4(const f16* from) {
    const uint2 bits = *reinterpret_cast<const uint2*>(from);
    return make_float4(widen(f16(bits.x)), widen(f16(bits.x >> 16)), widen(f16(bits.y)), widen(f16(bits.y >> 16)));
}

#define TENSOR alignas(16) f16

struct Norm {
    TENSOR gain[HIDDEN];
    TENSOR bias[HIDDEN];
};

struct Projections {
    TENSOR query[HIDDEN][HIDDEN];
    TENSOR key[HIDDEN][HIDDEN];
    TENSOR value[HIDDEN][HIDDEN];
};

struct FeedForward {
    TENSOR up[HIDDEN][FEED_FORWARD];
    TENSOR up_bias[FEED_FORWARD];
    TENSOR down[FEED_FORWARD][HIDDEN];
    TENSOR down_bias[HIDDEN];
    Norm norm;
};

struct LocalLayer {
    Projections attention;
    TENSOR edge_key[EDGE_FEATURES][HIDDEN];
    TENSOR edge_value[EDGE_FEATURES][HIDDEN];
    FeedForward feed_forward;
};

struct Weights {
    TENSOR agent[AGENT_FEATURES][HIDDEN];
    TENSOR agent_bias[HIDDEN];
    TENSOR delay[DELAY_FEATURES][HIDDEN];
    TENSOR intention[INTENTION_FEATURES][HIDDEN];
    TENSOR token[TOKEN_FEATURES][HIDDEN];
    TENSOR token_bias[HIDDEN];
    LocalLayer local[2];
    Projections token_attention;
    FeedForward token_feed_forward;
    TENSOR velocity[3][HIDDEN];
    TENSOR velocity_bias[3];
    Projections flow;
    TENSOR flow_geometry[HEADS][FLOW_BIASES];
    TENSOR fusion[2 * HIDDEN][HIDDEN];
    TENSOR fusion_bias[HIDDEN];
    Norm fusion_norm;
    TENSOR action[MOVES][HIDDEN];
    TENSOR action_bias[MOVES];
    TENSOR candidate[CANDIDATE_FEATURES][HIDDEN];
    TENSOR candidate_bias[HIDDEN];
    TENSOR score_query[HIDDEN][HIDDEN];
    TENSOR score_out[HIDDEN];
    TENSOR score_direct[CANDIDATE_FEATURES];
    TENSOR score_alignment;
    TENSOR waiting_selected[HIDDEN];
    TENSOR waiting_bias;
    TENSOR waiting_candidate[HIDDEN];
    TENSOR gate_base[HIDDEN];
    TENSOR gate_bias;
    TENSOR gate_query[HIDDEN][HIDDEN];
    TENSOR gate_out[HIDDEN];
    TENSOR rest_state[HIDDEN];
    TENSOR rest_bias;
    // The host adds this term.
    TENSOR rest_routes[ROUTE_FEATURES];
};
