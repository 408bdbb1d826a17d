//! The kernels of one step, in the order in which they are queued.
//!
//! The host waits once for the number of targets, and once for the bonuses.

use std::mem::offset_of;

use bytemuck::Zeroable;

use super::layout::{Describing, DeviceQuota, PopulationArrays, Rules, Tally, Totals, World};
use super::state::{DeviceState, Outbox};
use crate::Result;
use crate::gpu::{Address, During};
use crate::guidance::agent_map::{STALLED_TOLLS, resting_tolls};
use crate::guidance::backend::{NetworkUse, ScoringRequest};
use crate::guidance::fade::BonusFade;
use crate::guidance::intentions::time_feature;
use crate::guidance::look_ahead::{DEAREST_PUSHES, HEAD_ON_TOLL, PASSING_TOLL};
use crate::guidance::pilot_pass::{FOLLOWING_KEY, TURNS};
use crate::guidance::timetable::{CLAIM_TOLL, MEETING_TOLL, WAITING_TOLLS};
use crate::network::cuda::kernels::launch;
use crate::network::cuda::layout::{AgentList, DevicePopulation};
use crate::network::cuda::pass::Pass;
use crate::network::cuda::workspace::{Needs, Workspace};
use crate::network::cuda::{Cuda, GpuContext, Kernel};
use crate::pibt::{Executor, LIFELONG_PATIENCE, MAX_CANDIDATES, key_terms};

/// Blocks that describe agents. So many fill the largest card several times over, and each takes one agent after another.
const MOST_DESCRIBERS: u32 = 1 << 14;

fn rules(executor: &Executor, request: &ScoringRequest, fade: &BonusFade, highest_precedence: u32) -> Rules {
    let scale = executor.distances().patch_scale();
    Rules {
        noise: executor.noise(),
        least_remaining: fade.record.0,
        least_time: fade.record.1,
        fade_steps: fade.steps,
        under_way: executor.active_count() as u32,
        highest_precedence,
        key_terms: key_terms(executor.settings()),
        resting: resting_tolls(executor.distances()),
        stalled: STALLED_TOLLS,
        waiting: WAITING_TOLLS,
        dearest_push: DEAREST_PUSHES,
        head_on_toll: HEAD_ON_TOLL,
        passing_toll: PASSING_TOLL,
        claim_toll: CLAIM_TOLL,
        meeting_toll: MEETING_TOLL,
        hundredths: scale.hundredths.into(),
        shift: if scale.is_coarse { 3 } else { 0 },
        top_k: request.policy.top_k as u32,
        bonus: request.policy.bonus.into(),
        following_bonus: request.policy.bonus_at(0, FOLLOWING_KEY).into(),
        lifelong_patience: if executor.instance().is_lifelong() { LIFELONG_PATIENCE.into() } else { 0 },
    }
}

/// What the kernels of one step have in common.
pub(super) struct DeviceStep<'a> {
    pub(super) state: &'a DeviceState,
    space: &'a Workspace,
    request: &'a ScoringRequest,
    world: World,
    rules: Rules,
    population: DevicePopulation,
    describer: Kernel,
}

impl<'a> DeviceStep<'a> {
    pub(super) fn new(
        cuda: &'a mut Cuda,
        state: &'a DeviceState,
        executor: &Executor,
        request: &'a ScoringRequest,
        fade: &BonusFade,
    ) -> Result<(Self, &'a mut GpuContext)> {
        let (agents, size) = (executor.instance().agents(), executor.instance().grid().size());
        let moves = executor.instance().model().count() as usize;
        let (engine, space) = cuda.prepare(Needs::of(agents, size, MAX_CANDIDATES.min(moves + 1), &request.policy))?;
        let population = space.population(executor.present_count(), size, time_feature(executor, request.time_scale));
        let step = Self {
            state,
            space,
            request,
            world: state.world(executor),
            rules: rules(executor, request, fade, state.highest_precedence),
            population: DevicePopulation { last_move: state.last_moves.address, ..population },
            describer: match moves {
                4 => Kernel::Describe4,
                6 => Kernel::Describe6,
                8 => Kernel::Describe8,
                _ => Kernel::Describe26,
            },
        };
        Ok((step, engine))
    }

    /// Has the pilot rank the list of a turn, or after the last turn that of the settled agents.
    fn describe(&self, engine: &mut GpuContext, turn: u32, pilot: Address) -> Result<()> {
        let length = self.world.totals + (offset_of!(Totals, ranked) + size_of::<u32>() * turn as usize) as Address;
        // A turn has at most about so many. If it has more, some teams take two.
        let most = self.rules.under_way.div_ceil(TURNS);
        let teams = if matches!(self.describer, Kernel::Describe4 | Kernel::Describe8) { 2 } else { 1 };
        let is_kept = self.request.network != NetworkUse::Skipped;
        let job = Describing {
            list: AgentList { agents: self.state.turn.address, length, most, padding: 0 },
            pilot,
            kept: if is_kept { self.space.candidate_lists() } else { Zeroable::zeroed() },
            blocks: most.div_ceil(teams).clamp(1, MOST_DESCRIBERS),
            padding: 0,
        };
        launch!(engine, (self.describer), job.blocks; self.world, self.rules, job)
    }

    /// The twin of `PilotPass::rank`.
    pub(super) fn rank(&self, engine: &mut GpuContext, pilot: Address) -> Result<()> {
        let (world, list, everyone) = (self.world, self.state.turn.address, u32::from(self.request.quota.everyone));
        launch!(engine, ItinerariesAdvance, world.all; world)?;
        self.state.totals.clear(1, &engine.kernels.stream)?;
        launch!(engine, AgentsShow, self.world.count; self.world, self.rules)?;
        for turn in 0..TURNS {
            launch!(engine, ItinerariesExtend, world.all.div_ceil(TURNS); world, self.rules, turn, everyone, list)?;
            self.describe(engine, turn, pilot)?;
            launch!(engine, ItinerariesReplace, world.all.div_ceil(TURNS); world, turn)?;
        }
        launch!(engine, PushedList, world.count; world, self.rules, list)?;
        self.describe(engine, TURNS, pilot)
    }

    /// The twin of `PilotPass::choose_targets`.
    pub(super) fn choose_targets(&self, engine: &mut GpuContext) -> Result<()> {
        let (world, quota) = (self.world, self.request.quota);
        let mut limits = DeviceQuota {
            least_crowding: quota.least_crowding.into(),
            everyone: quota.everyone.into(),
            ..Zeroable::zeroed()
        };
        if quota.most < world.count as usize {
            (limits.selection, limits.budget) = (self.state.selection.address, quota.most as u32);
            self.state.selection.clear(1, &engine.kernels.stream)?;
            (0..8_u32).try_for_each(|byte| launch!(engine, TargetsCount, world.count; world, limits, byte))?;
        }
        launch!(engine, TargetsList, world.count; world, limits, self.state.targets.address)
    }

    /// Waits for the counts of the kernels so far.
    pub(super) fn totals(&self, engine: &mut GpuContext) -> Result<Totals> {
        let mut totals = [Totals::zeroed()];
        engine.copies_follow_kernels()?;
        engine.link.download(&self.state.totals, &mut totals).map(|()| totals[0])
    }

    /// Shows the agents to the network, and encodes its targets.
    fn encode<'b>(&'b self, engine: &'b mut GpuContext, targets: AgentList) -> Result<Pass<'b>> {
        let DevicePopulation { position, goal, delay, waits, intentions, count, .. } = self.population;
        launch!(engine, AgentsPresent, count; self.world, PopulationArrays { position, goal, delay, waits, intentions })?;
        let mut pass = Pass::new(engine, self.space, self.population, &self.request.policy);
        pass.encode(targets).map(|()| pass)
    }

    /// Lists the bonuses for the host: the `admitted` ones for the targets unless that is null, and the pilot's.
    fn list_grants(&self, engine: &mut GpuContext, admitted: Address) -> Result<()> {
        let Outbox { bonuses, tally, done } = &self.state.grants;
        launch!(engine, BonusesGrant, self.world.count;
            self.world, self.rules, admitted, bonuses.address, tally.address + offset_of!(Tally, granted) as Address)?;
        done.record(&engine.kernels.stream).during("ordering the streams")
    }

    /// Queues all that is left of the step, given the number of targets.
    pub(super) fn finish(&self, engine: &mut GpuContext, targets: usize) -> Result<()> {
        let (DeviceState { grants, kept, .. }, admitted) = (self.state, self.space.bonuses.address);
        let list = AgentList::first_of(&self.state.targets, targets);
        grants.tally.clear(1, &engine.kernels.stream)?;
        if targets > 0 && self.request.network == NetworkUse::Now {
            self.encode(engine, list)?.decide(list, grants.tally.address)?;
            return self.list_grants(engine, admitted);
        }
        self.list_grants(engine, 0)?;
        if targets > 0 {
            kept.tally.clear(1, &engine.kernels.stream)?;
            self.encode(engine, list)?.decide(list, kept.tally.address)?;
            launch!(engine, BonusesKeep, targets; self.world, list, admitted, kept.bonuses.address)?;
            kept.done.record(&engine.kernels.stream).during("ordering the streams")?;
        }
        Ok(())
    }
}
