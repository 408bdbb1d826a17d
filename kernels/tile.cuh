// Dense layers on a tile of 64 rows (agents or tokens) by 64 columns, shared by a block of 128 threads.
//
// A thread holds a fragment of 4 rows by 8 columns in registers. Eight neighbouring lanes make up a row, each with
// columns 4c..4c+3 of both halves, so that their 16-byte accesses are one coalesced line of global memory and touch
// each bank of shared memory once. A product reads its input from a `Tile` and its weights from a `Panel`, and ends
// with a barrier: both may be overwritten straight after it.
#pragma once

#include "weights.cuh"

constexpr int TILE_ROWS = 64;
constexpr int TILE_THREADS = 128;
constexpr int ROW_LANES = 8;
constexpr int ROWS = 4;
constexpr int COLUMNS = 8;
constexpr int HALF_ROW = HIDDEN / 2;
// A row of a key and a value.
constexpr int KEY_VALUE = 2 * HIDDEN;
// An agent's features with its delay, padded with zeros; and a token's features.
constexpr int INPUTS = 16;
// Moves each row of a tile four banks on from the last.
constexpr int SKEW = 4;

#define SHARED_TILE __shared__ __align__(16)
#define EACH_ROW(row) UNROLL for (int row = 0; row < ROWS; row++)
#define EACH_COLUMN(column) UNROLL for (int column = 0; column < COLUMNS; column++)

typedef float Tile[TILE_ROWS][HIDDEN + SKEW];
typedef float Panel[HIDDEN][HIDDEN];
typedef float RowPart[COLUMNS];
typedef RowPart Fragment[ROWS];

DEVICE int lane_in_row() { return threadIdx.x % ROW_LANES; }

DEVICE int row_in_tile(int row) { return threadIdx.x / ROW_LANES + row * (TILE_ROWS / ROWS); }

// Where a thread's rows lie in the arrays of states. Rows past the end of the work repeat its last, and are not stored.
struct Rows {
    u32 index[ROWS];
    bool live[ROWS];
};

DEVICE bool tile_is_past(u32 count) { return blockIdx.x * TILE_ROWS >= count; }

// Which of `count` items a row of this block's tile works on.
DEVICE u32 item_of(int tile_row, u32 count) { return min(blockIdx.x * TILE_ROWS + tile_row, count - 1); }

DEVICE bool is_live(int tile_row, u32 count) { return blockIdx.x * TILE_ROWS + tile_row < count; }

DEVICE Rows consecutive_rows(u32 count) {
    Rows rows;
    EACH_ROW(row) {
        rows.index[row] = item_of(row_in_tile(row), count);
        rows.live[row] = is_live(row_in_tile(row), count);
    }
    return rows;
}

DEVICE Rows listed_rows(const u32* agents, u32 count) {
    Rows rows = consecutive_rows(count);
    EACH_ROW(row) rows.index[row] = agents[rows.index[row]];
    return rows;
}

// This thread's columns of a row of HIDDEN values.
DEVICE void load_part(RowPart& part, const float* row) {
    unpack4(part, load4(row + 4 * lane_in_row()));
    unpack4(part + 4, load4(row + HALF_ROW + 4 * lane_in_row()));
}

DEVICE void load_part(RowPart& part, const f16* row) {
    unpack4(part, widen4(row + 4 * lane_in_row()));
    unpack4(part + 4, widen4(row + HALF_ROW + 4 * lane_in_row()));
}

DEVICE void store_part(float* row, const RowPart& part) {
    store4(row + 4 * lane_in_row(), pack4(part));
    store4(row + HALF_ROW + 4 * lane_in_row(), pack4(part + 4));
}

DEVICE void gather(Fragment& fragment, const float* array, const Rows& rows) {
    EACH_ROW(row) load_part(fragment[row], array + u64(rows.index[row]) * HIDDEN);
}

DEVICE void scatter(float* array, int stride, const Rows& rows, const Fragment& fragment) {
    EACH_ROW(row) if (rows.live[row]) store_part(array + u64(rows.index[row]) * stride, fragment[row]);
}

DEVICE void put(Tile& tile, const Fragment& fragment) {
    EACH_ROW(row) store_part(tile[row_in_tile(row)], fragment[row]);
}

DEVICE void take(Fragment& fragment, const Tile& tile) {
    EACH_ROW(row) load_part(fragment[row], tile[row_in_tile(row)]);
}

DEVICE void add_bias(Fragment& fragment, const f16* bias) {
    RowPart part;
    load_part(part, bias);
    EACH_ROW(row) EACH_COLUMN(column) fragment[row][column] += part[column];
}

DEVICE void relu(Fragment& fragment) {
    EACH_ROW(row) EACH_COLUMN(column) fragment[row][column] = fmaxf(fragment[row][column], 0.0f);
}

// Widens `depth` rows of weights, `stride` apart, into the panel from its row `first` on.
DEVICE void stage(Panel& panel, const f16* weights, int depth, int stride = HIDDEN, int first = 0) {
    constexpr int QUADS = HIDDEN / 4;
    UNROLL for (int pass = 0; pass < depth; pass += TILE_THREADS / QUADS) {
        const int input = pass + threadIdx.x / QUADS, column = threadIdx.x % QUADS * 4;
        if (input < depth) store4(&panel[first + input][column], widen4(weights + input * stride + column));
    }
}

// Zeroes the panel's rows from `first` up to INPUTS.
DEVICE void pad_inputs(Panel& panel, int first) {
    if (threadIdx.x < HIDDEN) for (int input = first; input < INPUTS; input++) panel[input][threadIdx.x] = 0.0f;
}

// sum += tile × panel over the first DEPTH inputs: 128 multiply-adds for every 12 loads.
template <int DEPTH, int STRIDE>
DEVICE void multiply(Fragment& sum, const float (&tile)[TILE_ROWS][STRIDE], const Panel& panel) {
    _Pragma("unroll 1") for (int first = 0; first < DEPTH; first += 4) {
        float inputs[ROWS][4];
        EACH_ROW(row) unpack4(inputs[row], load4(&tile[row_in_tile(row)][first]));
        UNROLL for (int input = 0; input < 4; input++) {
            RowPart weights;
            load_part(weights, panel[first + input]);
            EACH_ROW(row) EACH_COLUMN(column) sum[row][column] += inputs[row][input] * weights[column];
        }
    }
}

// sum += tile × a square of weights whose rows are `stride` apart.
DEVICE void product(Fragment& sum, const Tile& tile, Panel& panel, const f16* weights, int stride = HIDDEN) {
    stage(panel, weights, HIDDEN, stride);
    __syncthreads();
    multiply<HIDDEN>(sum, tile, panel);
    __syncthreads();
}

// state = relu(tile × panel + bias), once the caller has written DEPTH columns of the one and rows of the other.
template <int DEPTH> DEVICE void embed(Fragment& state, const Tile& tile, const Panel& panel, const f16* bias) {
    __syncthreads();
    multiply<DEPTH>(state, tile, panel);
    __syncthreads();
    add_bias(state, bias);
    relu(state);
}

// Writes the key and the value of each state.
DEVICE void project(float* keys_values, const Rows& rows, const Fragment& state, const Projections& weights, Tile& tile,
                    Panel& panel) {
    put(tile, state);
    _Pragma("unroll 1") for (int part = 0; part < 2; part++) {
        Fragment projected = {};
        product(projected, tile, panel, part == 0 ? weights.key[0] : weights.value[0]);
        scatter(keys_values + part * HIDDEN, KEY_VALUE, rows, projected);
    }
}

DEVICE void layer_norm(Fragment& state, const Norm& weights) {
    constexpr float EPSILON = 1e-5f;
    RowPart gain, bias;
    load_part(gain, weights.gain);
    load_part(bias, weights.bias);
    EACH_ROW(row) {
        float sum = 0.0f;
        EACH_COLUMN(column) sum += state[row][column];
        const float mean = sum_lanes<ROW_LANES>(sum) / HIDDEN;
        EACH_COLUMN(column) state[row][column] -= mean;
        const float scale = rsqrtf(sum_lanes<ROW_LANES>(dot<COLUMNS>(state[row], state[row])) / HIDDEN + EPSILON);
        EACH_COLUMN(column) state[row][column] = state[row][column] * scale * gain[column] + bias[column];
    }
}

// FFN in the paper, in place. The inner layer stays in registers as two halves, so one tile is enough.
DEVICE void feed_forward(Fragment& state, const FeedForward& weights, Tile& tile, Panel& panel) {
    Fragment inner[2] = {};
    put(tile, state);
    UNROLL for (int half = 0; half < 2; half++) {
        product(inner[half], tile, panel, weights.up[0] + half * HIDDEN, FEED_FORWARD);
        add_bias(inner[half], weights.up_bias + half * HIDDEN);
        relu(inner[half]);
    }
    UNROLL for (int half = 0; half < 2; half++) {
        put(tile, inner[half]);
        product(state, tile, panel, weights.down[half * HIDDEN]);
    }
    add_bias(state, weights.down_bias);
    layer_norm(state, weights.norm);
}
