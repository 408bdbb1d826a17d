//! The structures that the kernels of guidance take, field for field as kernels/ declares them.

use crate::distance::packed::PackedNode;
use crate::gpu::Address;
use crate::guidance::pilot_pass::TURNS;
use crate::guidance::ramp::Ramp;
use crate::network::cuda::layout::{AgentList, CandidateLists, structures};
use crate::pibt::{Executor, Progress, Slot};
use crate::world::{Agent, Bonus, Cell, Move};

structures! {
    DeviceMap {
        occupants: Address, allowed: Address, claims: Address, tolls: Address,
        size: [u32; 3], strides: [u32; 2], moves: u32, is_strict: u32, base_prices: [u8; 4]
    }
    DeviceFields { nodes: Address, labels: Address, stride: u64, format: u32, is_exact: u32, unit: i32, padding: u32 }
    World {
        map: DeviceMap, fields: DeviceFields,
        agents: Address, last_moves: Address, slots: Address, itineraries: Address, drafts: Address, views: Address,
        orders: Address, totals: Address, count: u32, time: u32, all: u32, padding: u32
    }
    Rules {
        noise: u64, least_remaining: u64, least_time: u32, fade_steps: u32, under_way: u32, highest_precedence: u32,
        key_terms: [i32; 2], resting: Ramp, stalled: Ramp, waiting: Ramp, dearest_push: Ramp,
        head_on_toll: u32, passing_toll: u32, claim_toll: u32, meeting_toll: u32, hundredths: u32, shift: u32,
        top_k: u32, bonus: i32, following_bonus: i32, lifelong_patience: i32
    }
    DeviceAgent {
        here: [u16; 3], waits: u16, goal: [u16; 3], stuck: u16, id: Agent, goal_field: u32, field: u32, delay: u32,
        remaining: i32, nearest: i32, arrival: u32, precedence: u32
    }
    DeviceItinerary { moves: [Move; 8], origin: Cell, length: u16, is_broken: u16 }
    Totals {
        remaining: u64, ranked: [u32; TURNS as usize + 1], clear: u32, targets: u32, settled_targets: u32,
        mean_moves_left: u32, padding: u32
    }
    Diverted { agent: DeviceAgent, node: PackedNode, index: u32, label_count: u32, first_label: u64, padding: u64 }
    Describing { list: AgentList, pilot: Address, kept: CandidateLists, blocks: u32, padding: u32 }
    DeviceQuota { selection: Address, least_crowding: i32, budget: u32, everyone: u32, padding: u32 }
    PopulationArrays { position: [Address; 3], goal: [Address; 3], delay: Address, waits: Address, intentions: Address }
    Tally { proposals: u32, accepted: u32, granted: u32 }
    DeviceKept { agent: Agent, cell: Cell, bonus: Bonus }
}

/// What only kernels read, by its size.
pub(super) type DeviceView = [u32; 4];
pub(super) type DeviceOrder = [u32; 6];
pub(super) type Selection = [[u32; 4 + 256]; 8];

impl DeviceAgent {
    pub(super) fn of(executor: &Executor, slot: Slot) -> Self {
        let (probe, Progress { delay, waits, stuck, remaining, nearest, arrival, precedence, .. }) =
            (executor.probe(slot), executor.progress(slot));
        let [here, goal] = [probe.here, probe.goal.point].map(|point| point.map(|at| at as u16));
        let (id, goal_field, field) = (executor.agent(slot), probe.goal.field, probe.field);
        Self { here, waits, goal, stuck, id, goal_field, field, delay, remaining, nearest, arrival, precedence }
    }
}
