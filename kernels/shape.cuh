// The shape of the network, for the kernels and for Rust. src/network/shape.rs reads this file as it is compiled, and
// looks for a whole number after "int NAME = ".
#pragma once

constexpr int HIDDEN = 64;
constexpr int HEADS = 4;
constexpr int FEED_FORWARD = 128;
constexpr int LOCAL_LAYERS = 2;
// The most agents that one attends to.
constexpr int NEIGHBOURS = 16;
// The communication radius, in cells by the Euclidean norm.
constexpr int RADIUS = 3;

// Macro cells along each axis.
constexpr int MACRO_X = 12;
constexpr int MACRO_Y = 8;
constexpr int MACRO_Z = 4;

constexpr int AGENT_FEATURES = 13;
constexpr int DELAY_FEATURES = 2;
constexpr int INTENTION_FEATURES = 16;
// The last of those, whose means the tokens see.
constexpr int TOKEN_INTENTIONS = 3;
constexpr int EDGE_FEATURES = 4;
constexpr int TOKEN_FEATURES = 16;
// Psi in the paper: its seven, then ours.
constexpr int CANDIDATE_FEATURES = 48;
// For each head: distance, the three of the direction, goal alignment.
constexpr int FLOW_BIASES = 5;

// The steering head: what it is told of a region, of an agent and of a passage through a bottleneck.
constexpr int REGION_FEATURES = 12;
constexpr int OWN_FEATURES = 16;
constexpr int PASSAGE_FEATURES = 11;
constexpr int STEERING_UNITS = 8;
// What it sets for a region.
constexpr int TOLL_FACTORS = 4;

// The most candidates in a proposal.
constexpr int MAX_TOP_K = 4;
