//! The kernels, and how each is launched.

use crate::gpu::LaunchShape;
use crate::network::shape::MACRO_CELLS;

/// The threads of a block, and the items that it takes.
type Shape = (u32, usize);

const THREAD_PER_ITEM: Shape = (256, 256);
/// A warp for each tile of 16.
const TILES: Shape = (128, 64);
/// Tokens are so few that each tile gets a multiprocessor to itself.
const TOKEN_TILE: Shape = (32, 16);
/// The items of these are their blocks.
const DESCRIBER: Shape = (32, 1);
const BLOCK_PER_ITEM: Shape = (256, 1);

/// Queues a kernel on a `GpuContext`, for so many items and with these parameters.
macro_rules! launch {
    ($engine:expr, $kernel:ident, $($rest:tt)*) => {
        $crate::network::cuda::kernels::launch!($engine, ($crate::network::cuda::Kernel::$kernel), $($rest)*)
    };
    ($engine:expr, ($kernel:expr), $items:expr; $($parameter:expr),*) => {{
        let parameters = $crate::gpu::Parameters::new()$(.and($parameter))*;
        $engine.kernels.launch($kernel as usize, $kernel.launch_shape($items as usize), parameters)
    }};
}
pub(crate) use launch;

macro_rules! kernels {
    ($($kernel:ident $name:literal $shape:expr,)*) => {
        /// An entry point of kernels/.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Kernel { $($kernel),* }

        impl Kernel {
            /// In the order in which they run.
            pub(crate) const ALL: &[Self] = &[$(Self::$kernel),*];

            pub(crate) fn name(self) -> &'static str {
                match self { $(Self::$kernel => $name),* }
            }

            fn shape(self) -> Shape {
                match self { $(Self::$kernel => $shape),* }
            }
        }
    };
}

kernels! {
    MapAllow "map_allow" THREAD_PER_ITEM,
    MapClear "map_clear" THREAD_PER_ITEM,
    AgentsReorder "agents_reorder" THREAD_PER_ITEM,
    AgentsMove "agents_move" THREAD_PER_ITEM,
    AgentsPlace "agents_place" THREAD_PER_ITEM,
    AgentsDivert "agents_divert" BLOCK_PER_ITEM,
    ItinerariesClaim "itineraries_claim" THREAD_PER_ITEM,
    ItinerariesAdvance "itineraries_advance" THREAD_PER_ITEM,
    AgentsShow "agents_show" THREAD_PER_ITEM,
    ItinerariesExtend "itineraries_extend" THREAD_PER_ITEM,
    Describe4 "describe_4" DESCRIBER,
    Describe6 "describe_6" DESCRIBER,
    Describe8 "describe_8" DESCRIBER,
    Describe26 "describe_26" DESCRIBER,
    ItinerariesReplace "itineraries_replace" THREAD_PER_ITEM,
    PushedList "pushed_list" THREAD_PER_ITEM,
    TargetsCount "targets_count" THREAD_PER_ITEM,
    TargetsList "targets_list" THREAD_PER_ITEM,
    AgentsPresent "agents_present" THREAD_PER_ITEM,
    GraphBin "graph_bin" THREAD_PER_ITEM,
    GraphScan "graph_scan" THREAD_PER_ITEM,
    GraphFill "graph_fill" THREAD_PER_ITEM,
    GraphNearest "graph_nearest" THREAD_PER_ITEM,
    ReachMark "reach_mark" THREAD_PER_ITEM,
    ReachList "reach_list" THREAD_PER_ITEM,
    LocalEmbed "local_embed" TILES,
    LocalAttend "local_attend" TILES,
    LocalProject "local_project" TILES,
    TokenSum "token_sum" (256, 2048),
    TokenSelect "token_select" (MACRO_CELLS as u32, MACRO_CELLS),
    TokenEmbed "token_embed" TOKEN_TILE,
    TokenAttend "token_attend" TOKEN_TILE,
    FlowFuse "flow_fuse" TILES,
    FlowSkip "flow_skip" TILES,
    ScorePropose "score_propose" TILES,
    GateJudge "gate_judge" TILES,
    GateEvery "gate_every" TILES,
    GateAdmit "gate_admit" THREAD_PER_ITEM,
    BonusesGrant "bonuses_grant" THREAD_PER_ITEM,
    BonusesKeep "bonuses_keep" THREAD_PER_ITEM,
    SteerRegions "steer_regions" THREAD_PER_ITEM,
    SteerAgents "steer_agents" THREAD_PER_ITEM,
}

impl Kernel {
    /// With enough blocks for `items`, of which there is at least one.
    pub(crate) fn launch_shape(self, items: usize) -> LaunchShape {
        let (threads, per_block) = self.shape();
        LaunchShape { blocks: items.div_ceil(per_block) as u32, threads }
    }
}
