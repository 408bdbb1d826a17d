//! What each kernel must move and compute, and the bounds on time that follow.

use std::fmt::Write;

use crate::network::cuda::Kernel;
use crate::network::shape::{
    AGENT_FEATURES, CANDIDATE_FEATURES, DELAY_FEATURES, FEED_FORWARD, HIDDEN, INTENTION_FEATURES, MACRO_CELLS,
    NEIGHBOURS, TOKEN_FEATURES, TOKEN_INTENTIONS,
};
use crate::pibt::{COLOURS, Grant, MAX_CANDIDATES};
use crate::world::Bonus;

/// The least work for each agent.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct KernelWork {
    /// Each array in device memory once a launch, as if caches served every second look. Weights are left out.
    pub(super) bytes: f64,
    /// Two for each multiply-add. An addition or a minimum of the min-plus passes takes the place of one.
    pub(super) flops: f64,
}

impl std::iter::Sum for KernelWork {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        all.fold(Self::default(), |sum, work| Self { bytes: sum.bytes + work.bytes, flops: sum.flops + work.flops })
    }
}

// In bytes: the records of kernels/world.cuh, a state of the network, and a description.
const AGENT: usize = 48;
const ITINERARY: usize = 16;
const VIEW: usize = 16;
const ORDER: usize = 24;
const STATE: usize = 4 * HIDDEN;
const CANDIDATES: usize = 4 + MAX_CANDIDATES * (1 + 2 + CANDIDATE_FEATURES);
/// The claims of one itinerary in 3D, taken back and made anew.
const CLAIMS: usize = 2 * 3 * 4;
/// The pilot's multiply-adds for a candidate.
const PILOT: usize = 17 * CANDIDATE_FEATURES + 16;

/// Of `describe_*`, which runs once for the pilot and once for the network: the bytes, and the operations.
fn describing(moves: usize) -> (usize, usize) {
    let (reach, axes, passes, steps) = if moves == 6 || moves == 26 { (2, 3, 4, 3) } else { (7, 2, 10, 8) };
    let cells = |distance: usize| (2 * distance.min(reach) + 1).pow(axes);
    // A pass relaxes the moves from the cells within its distance, but none that leaves the patch.
    let relaxed = |distance: usize| {
        let (side, leaving) = (2 * distance.min(reach) + 1, if distance < reach { 0 } else { 2 });
        if moves > 2 * axes as usize {
            (3 * side - leaving).pow(axes) - cells(distance)
        } else {
            (2 * side - leaving) * axes as usize * side.pow(axes - 1)
        }
    };
    let relaxations: usize = (1..=passes).chain(1..steps).map(relaxed).sum();
    // Agents share the occupants and claims of their patches, but each has its own field.
    let read = AGENT + ITINERARY + VIEW + cells(reach);
    (2 * read + ORDER + ITINERARY + CANDIDATES, 2 * 2 * relaxations + MAX_CANDIDATES * PILOT)
}

/// Of all of a kernel's launches in a step in which every agent is a target, with 16 neighbours and 9 candidates, and
/// every macro cell is a token. None for a kernel whose work follows the map and not the agents.
pub(super) fn work_of(kernel: Kernel, agents: usize) -> Option<KernelWork> {
    let (square, edges, bonus, parts) = (HIDDEN * HIDDEN, 4 * NEIGHBOURS, size_of::<Bonus>(), COLOURS as usize);
    let (project, update) = (2 * square, square + 2 * HIDDEN * FEED_FORWARD);
    let (candidate, rows) = (HIDDEN * CANDIDATE_FEATURES, MAX_CANDIDATES);
    let inputs = AGENT_FEATURES + DELAY_FEATURES + INTENTION_FEATURES;
    let is_by_token = matches!(kernel, Kernel::TokenSelect | Kernel::TokenEmbed | Kernel::TokenAttend);
    // In bytes: 4 is an index, 6 a point, 12 a position with its goal, 13 those and the last move, 17 those and the
    // delay and waits, 88 a token's sums and 64 its features. A bin of the graph counts as a byte for each agent.
    let (bytes, multiply_adds) = match kernel {
        Kernel::MapClear => return None,
        Kernel::AgentsReorder => (8 + 2 * AGENT, 0),
        Kernel::AgentsMove => (1 + 2 * AGENT + 4 + 2, 0),
        Kernel::AgentsPlace => (AGENT + 8, 0),
        Kernel::AgentsDivert => (2 * AGENT + 4 + 2 * ITINERARY + CLAIMS / 2, 0),
        Kernel::ItinerariesClaim => (ITINERARY + CLAIMS / 2, 0),
        Kernel::ItinerariesAdvance => (1 + AGENT + 2 * ITINERARY + CLAIMS, 0),
        Kernel::AgentsShow => (AGENT + ITINERARY + VIEW + ORDER, 0),
        Kernel::ItinerariesExtend => (4 * AGENT + ITINERARY + CLAIMS + 4, 0),
        Kernel::Describe4 => describing(4),
        Kernel::Describe6 => describing(6),
        Kernel::Describe8 => describing(8),
        Kernel::Describe26 => describing(26),
        Kernel::ItinerariesReplace => (4 * AGENT + ORDER + 3 * ITINERARY + CLAIMS, 0),
        Kernel::PushedList => (ORDER, 0),
        Kernel::TargetsCount => (8 * (ORDER + AGENT), 0),
        Kernel::TargetsNarrow => return None,
        Kernel::TargetsList => (parts * (ORDER + AGENT) + 8, 0),
        Kernel::AgentsPresent => (AGENT + ITINERARY + VIEW + ORDER + 16 + INTENTION_FEATURES, 0),
        Kernel::GraphBin => (6 + 1, 0),
        Kernel::GraphScan => (1, 0),
        Kernel::GraphFill => (6 + 1 + 4, 0),
        Kernel::GraphNearest => (6 + 1 + 4 + edges + 1, 0),
        Kernel::ReachMark => (2 * (4 + 1 + edges + 1), 0),
        Kernel::ReachList => (2 * (1 + 4), 0),
        Kernel::LocalEmbed => (4 + 17 + INTENTION_FEATURES + 1 + 3 * STATE, HIDDEN * inputs + project),
        Kernel::LocalAttend => (2 * (4 + 1 + edges + 4 * STATE), 2 * (update + 2 * HIDDEN * NEIGHBOURS)),
        Kernel::LocalProject => (4 + 3 * STATE, project),
        Kernel::TokenSum => (13 + TOKEN_INTENTIONS, 0),
        Kernel::TokenSelect => (88 + 64, 0),
        Kernel::TokenEmbed => (64 + 3 * STATE, HIDDEN * TOKEN_FEATURES + project),
        Kernel::TokenAttend => (5 * STATE + 16, update + 2 * HIDDEN * MACRO_CELLS + project),
        Kernel::FlowFuse => (4 + 12 + 2 * STATE + 16, 3 * square + 2 * HIDDEN * MACRO_CELLS),
        Kernel::FlowSkip => (4 + 2 * STATE + 16, 0),
        Kernel::ScorePropose => {
            (4 + STATE + 16 + CANDIDATES + bonus + 1, square + rows * (candidate + 3 * HIDDEN + CANDIDATE_FEATURES))
        }
        Kernel::GateJudge => (8 + STATE + 1 + CANDIDATE_FEATURES + 6, square + candidate + 2 * HIDDEN),
        Kernel::GateEvery => (8 + STATE + rows * (CANDIDATE_FEATURES + 4), square + rows * (candidate + HIDDEN)),
        Kernel::GateAdmit => (4 + 6 + bonus, 0),
        Kernel::RestForecast => (4 + STATE + 4, HIDDEN),
        Kernel::BonusesGrant => (parts * (ORDER + AGENT) + bonus + size_of::<Grant>(), 0),
        Kernel::BonusesKeep => (4 + AGENT + bonus + 8 + bonus, 0),
    };
    let share = if is_by_token { MACRO_CELLS as f64 / agents as f64 } else { 1.0 };
    Some(KernelWork { bytes: bytes as f64 * share, flops: 2.0 * multiply_adds as f64 * share })
}

/// Whether every default step with 26 moves runs a kernel.
pub(super) fn is_in_every_step(kernel: Kernel) -> bool {
    use Kernel::*;
    let for_set_up = [MapClear, ItinerariesClaim, AgentsReorder, AgentsDivert, RestForecast, GateEvery];
    let for_other_settings = [Describe4, Describe6, Describe8, TargetsCount, TargetsNarrow, FlowSkip, BonusesKeep];
    !for_set_up.contains(&kernel) && !for_other_settings.contains(&kernel)
}

/// Of some of the kernels of such a step.
pub(super) fn work_in_a_step(agents: usize, is_counted: impl Fn(Kernel) -> bool) -> KernelWork {
    let kernels = Kernel::ALL.iter().copied().filter(|&kernel| is_in_every_step(kernel) && is_counted(kernel));
    kernels.filter_map(|kernel| work_of(kernel, agents)).sum()
}

/// A move up, and at most one bonus down.
pub(super) const LINK_BYTES: [usize; 2] = [1, size_of::<Grant>()];

/// The table of docs/cuda.md: the work of a step of a million agents, and the least time that it could take with
/// 1,555 GB/s, 19.5 TFLOP/s and a link of 32 GB/s.
pub fn roofline() -> String {
    const AGENTS: usize = 1_000_000;
    let milliseconds = |each: f64, rate: f64| each * AGENTS as f64 / rate * 1e3;
    let mut table =
        "| kernel | bytes per agent | FLOPs per agent | bound by | bound, ms |\n|---|--:|--:|---|--:|\n".to_owned();
    let mut total = 0.0;
    let mut add_row = |name: &str, KernelWork { bytes, flops }: KernelWork, limit: &str, bound: f64| {
        let _ = writeln!(table, "| {name} | {bytes:.0} | {flops:.0} | {limit} | {bound:.2} |");
    };
    for &kernel in Kernel::ALL.iter().filter(|&&kernel| is_in_every_step(kernel)) {
        let work = work_of(kernel, AGENTS).unwrap_or_default();
        let (moving, computing) = (milliseconds(work.bytes, 1555e9), milliseconds(work.flops, 19.5e12));
        let limit = if moving > computing { "memory" } else { "arithmetic" };
        add_row(&format!("`{}`", kernel.name()), work, limit, moving.max(computing));
        total += moving.max(computing);
    }
    let link = KernelWork { bytes: LINK_BYTES.iter().sum::<usize>() as f64, flops: 0.0 };
    add_row("the copies", link, "the link", milliseconds(link.bytes, 32e9));
    total += milliseconds(link.bytes, 32e9);
    add_row("**a step**", [work_in_a_step(AGENTS, |_| true), link].into_iter().sum(), "the sum", total);
    table
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_has_the_current_roofline() {
        let manual = std::fs::read_to_string("docs/cuda.md").unwrap();
        assert!(manual.contains(&roofline()), "docs/cuda.md should have:\n{}", roofline());
    }

    #[test]
    fn the_passes_of_a_patch_count_the_moves_that_stay_in_it() {
        // In 3D: three passes over 125 cells and one over 27, and through the claims one of each.
        for (moves, in_the_patch) in [(6, 600), (26, 2072)] {
            assert_eq!(describing(moves).1 - MAX_CANDIDATES * PILOT, 2 * 2 * (4 * in_the_patch + 2 * 27 * moves));
        }
    }
}
