// The module that NVRTC compiles: every stage, in the order in which it runs.

#include "agents.cu"
#include "itineraries.cu"
#include "describe.cu"
#include "targets.cu"
#include "graph.cu"
#include "reach.cu"
#include "local.cu"
#include "tokens.cu"
#include "flow.cu"
#include "score.cu"
#include "gate.cu"
#include "steering.cu"
