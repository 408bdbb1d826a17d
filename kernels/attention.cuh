// Attention of a tile's rows over all transport tokens, by online softmax: no rows × tokens array exists anywhere.
//
// Here a warp is one head and a lane is two rows, so that every read of a token is a broadcast from shared memory.
#pragma once

#include "tile.cuh"

// The panel holds this many keys with their values.
constexpr int STAGED_TOKENS = HIDDEN / 2;
// Tokens scored between two rescalings of the running sums.
constexpr int TOKEN_BATCH = 4;
constexpr int LANE_ROWS = TILE_ROWS / WARP;

static_assert(TILE_THREADS == HEADS * WARP, "a warp is a head");

#define EACH_LANE_ROW(row) UNROLL for (int row = 0; row < LANE_ROWS; row++)

DEVICE int head_of_warp() { return threadIdx.x / WARP; }

DEVICE int lane_row_in_tile(int row) { return threadIdx.x % WARP + row * WARP; }

// What `attend_to_tokens` asks of its last argument, here for attention with no bias and nothing more to mix.
struct PlainAttention {
    __device__ void stage(u32 /* first */, u32 /* count */) {}
    __device__ float bias(int /* row */, int /* staged */) const { return 0.0f; }
    __device__ void rescale(int /* row */, float /* factor */) {}
    __device__ void mix(int /* row */, int /* staged */, float /* weight */) {}
};

DEVICE void load_head(float (&head)[HEAD_WIDTH], const float* row) {
    UNROLL for (int first = 0; first < HEAD_WIDTH; first += 4) {
        unpack4(head + first, load4(row + head_of_warp() * HEAD_WIDTH + first));
    }
}

// Copies keys and values from token `first` on. Places past the last token repeat it.
DEVICE void stage_tokens(Panel& panel, const float* keys_values, u32 first, u32 count) {
    constexpr int QUADS = KEY_VALUE / 4;
    UNROLL for (int pass = 0; pass < STAGED_TOKENS; pass += TILE_THREADS / QUADS) {
        const int staged = pass + threadIdx.x / QUADS, column = threadIdx.x % QUADS * 4;
        const float4 quad = load4(keys_values + min(first + staged, count - 1) * KEY_VALUE + column);
        store4(&panel[2 * staged + column / HIDDEN][column % HIDDEN], quad);
    }
}

// Replaces the queries in `fragment` by the mix of the values of `count` tokens, at least one. The tile is left holding
// the same.
template <class Extras>
DEVICE void attend_to_tokens(Fragment& fragment, const float* keys_values, u32 count, Tile& tile, Panel& panel,
                             Extras& extras) {
    put(tile, fragment);
    __syncthreads();
    float query[LANE_ROWS][HEAD_WIDTH], mixed[LANE_ROWS][HEAD_WIDTH] = {}, top[LANE_ROWS], total[LANE_ROWS] = {};
    EACH_LANE_ROW(row) {
        load_head(query[row], tile[lane_row_in_tile(row)]);
        top[row] = LOWEST;
    }

    for (u32 first = 0; first < count; first += STAGED_TOKENS) {
        stage_tokens(panel, keys_values, first, count);
        extras.stage(first, count);
        __syncthreads();
        const int staged = min(count - first, u32(STAGED_TOKENS));
        _Pragma("unroll 1") for (int batch = 0; batch < staged; batch += TOKEN_BATCH) {
            float scores[LANE_ROWS][TOKEN_BATCH];
            UNROLL for (int token = 0; token < TOKEN_BATCH; token++) {
                float key[HEAD_WIDTH];
                load_head(key, panel[2 * (batch + token)]);
                EACH_LANE_ROW(row) {
                    const float score =
                        dot<HEAD_WIDTH>(query[row], key) * ATTENTION_SCALE + extras.bias(row, batch + token);
                    scores[row][token] = batch + token < staged ? score : LOWEST;
                }
            }
            EACH_LANE_ROW(row) {
                float new_top = top[row];
                UNROLL for (int token = 0; token < TOKEN_BATCH; token++) new_top = fmaxf(new_top, scores[row][token]);
                const float kept = __expf(top[row] - new_top);
                top[row] = new_top;
                total[row] *= kept;
                UNROLL for (int column = 0; column < HEAD_WIDTH; column++) mixed[row][column] *= kept;
                extras.rescale(row, kept);
            }
            UNROLL for (int token = 0; token < TOKEN_BATCH; token++) {
                float value[HEAD_WIDTH];
                load_head(value, panel[2 * (batch + token) + 1]);
                EACH_LANE_ROW(row) {
                    const float weight = __expf(scores[row][token] - top[row]);
                    total[row] += weight;
                    UNROLL for (int column = 0; column < HEAD_WIDTH; column++) {
                        mixed[row][column] += weight * value[column];
                    }
                    extras.mix(row, batch + token, weight);
                }
            }
        }
        __syncthreads();
    }

    EACH_LANE_ROW(row) {
        const float share = __fdividef(1.0f, total[row]);
        extras.rescale(row, share);
        UNROLL for (int column = 0; column < HEAD_WIDTH; column++) mixed[row][column] *= share;
        UNROLL for (int first = 0; first < HEAD_WIDTH; first += 4) {
            store4(&tile[lane_row_in_tile(row)][head_of_warp() * HEAD_WIDTH + first], pack4(mixed[row] + first));
        }
    }
    __syncthreads();
    take(fragment, tile);
}

// The transport tokens as agents see them.
struct FlowTokens {
    u32* count;
    // [token][16], starting with the centre of the token's macro cell.
    float* features;
    // [token][128].
    float* keys_values;
    // [token][4].
    float* velocities;
};
