//! The back end on a GPU, which holds the whole state and does all of guidance. A step sends it one byte for each agent,
//! and gets back the bonuses. It has never run on a GPU, only on the stand-in of tests/cuda-sim.

mod layout;
mod parity;
mod state;
mod step;
#[cfg(test)]
mod tests;

use bytemuck::Zeroable;

use self::layout::Tally;
pub(crate) use self::parity::check_guidance;
pub(super) use self::parity::{MoveCase, check_case};
use self::state::{DeviceState, Outbox};
use self::step::DeviceStep;
use super::backend::{Backend, HostState, NetworkUse, ScoringRequest};
use super::fade::KeptBonus;
use super::forecast::ItineraryRecord;
use super::pace::TargetBudget;
use super::pilot::Pilot;
use crate::gpu::{Buffer, Device, During};
use crate::network::cuda::{self, Cuda};
use crate::network::steering::{SteeringHead, SteeringInput, SteeringOutput};
use crate::network::weights::Weights;
use crate::pibt::Executor;
use crate::world::Agent;
use crate::{Error, Result};

pub(crate) struct CudaBackend {
    /// First, so that its streams are drained before any buffer is freed.
    pub(crate) cuda: Cuda,
    /// The largest relative difference of its scores from the CPU's, if it has been checked.
    pub(crate) parity: Option<f32>,
    pilot: Buffer<Pilot>,
    /// None until it is loaded.
    state: Option<DeviceState>,
    /// Whether a step has been scored, and its bonuses are still to be given.
    has_grants: bool,
    /// The targets whose bonuses are for later, and are still to be collected.
    kept: usize,
}

fn not_loaded() -> Error {
    Error::failure("the GPU was used before it was loaded")
}

/// Waits until an outbox is complete.
fn read_tally<T>(cuda: &mut Cuda, outbox: &Outbox<T>) -> Result<Tally> {
    let mut tally = [Tally::zeroed()];
    cuda.engine.link.stream.wait(&outbox.done).during("ordering the streams")?;
    cuda.engine.link.download(&outbox.tally, &mut tally)?;
    if tally[0].granted as usize <= outbox.bonuses.length() { Ok(tally[0]) } else { Err(wrong_count()) }
}

fn wrong_count() -> Error {
    Error::failure("the GPU has counted more agents than there are")
}

impl CudaBackend {
    /// Only if the device agrees with the CPU.
    pub(crate) fn checked(device: Device, weights: &Weights) -> Result<Self> {
        let (cuda, parity) = cuda::checked(device, weights)?;
        let mut backend = Self { parity: Some(parity), ..Self::new(cuda, weights)? };
        check_guidance(&mut backend, weights).map(|()| backend)
    }

    /// With no check. `cuda` has the same weights.
    pub(crate) fn new(cuda: Cuda, weights: &Weights) -> Result<Self> {
        let mut backend =
            Self { pilot: Buffer::new(&cuda.device, 1)?, cuda, parity: None, state: None, has_grants: false, kept: 0 };
        backend.cuda.engine.link.upload(&backend.pilot, &[Pilot::new(&Pilot::values(weights))])?;
        Ok(backend)
    }

    /// Does some work on this thread, and counts what it and anything before it has copied. Only the first load is set-up:
    /// all that comes again, such as the fields of new prices, counts with the steps.
    fn counted<T>(
        &mut self,
        host_state: &mut HostState,
        work: impl FnOnce(&mut Self, &mut HostState) -> Result<T>,
    ) -> Result<T> {
        let is_set_up = self.state.is_none();
        let outcome = self.cuda.device.bind().and_then(|()| work(self, host_state)).inspect_err(|_| self.cuda.drain());
        let ([up, down], counts) = (std::mem::take(&mut self.cuda.engine.link.copied), &mut host_state.counts);
        if is_set_up {
            counts.set_up_bytes += up + down;
        } else {
            counts.bytes_to_device += up;
            counts.bytes_from_device += down;
        }
        outcome
    }
}

impl Backend for CudaBackend {
    fn identity(&self) -> (&'static str, String) {
        ("cuda", self.cuda.device.describe())
    }

    fn budget(&self) -> TargetBudget {
        TargetBudget::GPU
    }

    fn load(
        &mut self,
        executor: &Executor,
        itineraries: Option<&[ItineraryRecord]>,
        host_state: &mut HostState,
    ) -> Result<()> {
        self.counted(host_state, |Self { cuda, state, .. }, _| {
            let (state, itineraries) = match state {
                Some(state) => (state, itineraries),
                None => {
                    let state = state.insert(DeviceState::new(&cuda.device, executor.instance())?);
                    state.load_map(cuda, executor)?;
                    (state, itineraries.or(Some(&[])))
                }
            };
            state.load(cuda, executor)?;
            itineraries.map_or(Ok(()), |stored| state.load_itineraries(cuda, executor, stored))
        })
    }

    fn unload(&mut self) {
        self.cuda.drain();
        (self.state, self.has_grants, self.kept) = (None, false, 0);
    }

    fn apply_moves(&mut self, executor: &Executor, host_state: &mut HostState) -> Result<()> {
        self.counted(host_state, |Self { cuda, state, .. }, _| {
            state.as_mut().ok_or_else(not_loaded)?.apply_moves(cuda, executor)
        })
    }

    fn apply_goals(&mut self, executor: &Executor, agents: &[Agent], host_state: &mut HostState) -> Result<()> {
        self.counted(host_state, |Self { cuda, state, .. }, _| {
            state.as_mut().ok_or_else(not_loaded)?.apply_goals(cuda, executor, agents)
        })
    }

    fn score(&mut self, executor: &Executor, request: &ScoringRequest, host_state: &mut HostState) -> Result<bool> {
        self.counted(host_state, |Self { cuda, pilot, state, has_grants, kept, .. }, HostState { counts, fade }| {
            // 1. Rank the agents, and choose the targets.
            let (step, engine) =
                DeviceStep::new(cuda, state.as_ref().ok_or_else(not_loaded)?, executor, request, fade)?;
            step.rank(engine, pilot.address)?;
            if request.network != NetworkUse::Skipped {
                step.choose_targets(engine)?;
            }
            let totals = step.totals(engine)?;
            let (ranked, targets) = (totals.ranked.into_iter().map(u64::from).sum::<u64>(), u64::from(totals.targets));
            if targets > ranked || ranked > executor.instance().agents() as u64 {
                return Err(wrong_count());
            }

            // 2. Queue the rest, and count what is known so far.
            let has_targets = targets >= request.quota.fewest.min(request.quota.most) as u64;
            step.finish(engine, if has_targets { targets as usize } else { 0 })?;
            *has_grants = true;
            fade.note(totals.remaining, executor);
            counts.ranked += ranked;
            counts.contested += ranked.saturating_sub(totals.clear.into());
            if has_targets {
                counts.under_way += u64::from(totals.settled_targets);
                match request.network {
                    NetworkUse::Later => *kept = targets as usize,
                    _ => (counts.refreshes, counts.scored) = (counts.refreshes + 1, counts.scored + targets),
                }
            }
            Ok(has_targets)
        })
    }

    fn grant(&mut self, executor: &mut Executor, host_state: &mut HostState) -> Result<()> {
        if !std::mem::take(&mut self.has_grants) {
            return Ok(());
        }
        self.counted(host_state, |Self { cuda, state, .. }, HostState { counts, .. }| {
            let outbox = &state.as_ref().ok_or_else(not_loaded)?.grants;
            let tally = read_tally(cuda, outbox)?;
            cuda.engine.link.read(&outbox.bonuses, tally.granted as usize, |grants| executor.grant(grants))?;
            counts.proposals += u64::from(tally.proposals);
            counts.accepted += u64::from(tally.accepted);
            Ok(())
        })
    }

    /// The next step's kernels are queued behind the network's, so there is nothing to gain by going on without it.
    fn is_ready(&self) -> bool {
        true
    }

    fn collect(&mut self, host_state: &mut HostState) -> Result<Option<Vec<KeptBonus>>> {
        let targets @ 1.. = std::mem::take(&mut self.kept) else { return Ok(None) };
        self.counted(host_state, |Self { cuda, state, .. }, HostState { counts, .. }| {
            let (state, mut bonuses) = (state.as_ref().ok_or_else(not_loaded)?, Vec::with_capacity(targets));
            let tally = read_tally(cuda, &state.kept)?;
            cuda.engine.link.read(&state.kept.bonuses, targets, |piece| {
                let admitted = piece.iter().filter(|kept| !kept.bonus.is_none());
                bonuses.extend(admitted.map(|kept| (kept.agent, kept.cell, kept.bonus)))
            })?;
            // The order of the list is the only thing about it that varies, and checkpoints store it.
            bonuses.sort_unstable_by_key(|&(agent, ..)| agent);
            if bonuses.last().is_some_and(|(agent, ..)| agent.index() >= state.kept.bonuses.length()) {
                return Err(wrong_count());
            }
            (counts.refreshes, counts.scored) = (counts.refreshes + 1, counts.scored + targets as u64);
            counts.proposals += u64::from(tally.proposals);
            counts.accepted += u64::from(tally.accepted);
            Ok(Some(bonuses))
        })
    }

    fn steer(
        &mut self,
        head: &SteeringHead,
        input: &SteeringInput,
        host_state: &mut HostState,
    ) -> Result<SteeringOutput> {
        self.counted(host_state, |backend, _| backend.cuda.steer(head, input))
    }

    fn itineraries(&mut self, executor: &Executor, host_state: &mut HostState) -> Result<Vec<ItineraryRecord>> {
        self.counted(host_state, |Self { cuda, state, .. }, _| {
            state.as_ref().map_or(Ok(Vec::new()), |state| state.itineraries(cuda, executor.instance()))
        })
    }
}
