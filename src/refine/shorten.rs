//! A little neighbourhood search for every small plan. It counts work and runs on one thread, so its result repeats.

use super::RefineLimits;
use crate::Result;
use crate::pibt::Executor;
use crate::plan::Recording;
use crate::search::anneal::Annealer;
use crate::search::tail::{Tail, arrivals};
use crate::support::random::Random;
use crate::world::CENTI_STRAIGHT;

/// The work that is allowed for each move's cost above the lower bound.
const WORK_A_DETOUR: u64 = 400;
/// What of that goes into reading and writing each step of a path.
const WORK_A_STEP: u64 = 20;
/// The most work, which takes about a tenth of a second. It falls to nothing at so many steps of all paths, because in a larger
/// plan even a little search would take longer than the run did.
const MOST_WORK: u64 = 2_000_000;
const MOST_STEPS: u64 = 50_000;
/// Larger tables would take longer to fill than the search has.
const MOST_BYTES: u64 = 32 << 20;

/// The work that a complete plan is worth. It is 0 for a plan that is large, or has little to lose.
pub(crate) fn shortening_work(executor: &Executor, recording: &Recording) -> Result<u64> {
    let bound = executor.distances().total_lower_bound() as u64;
    if bound.max(recording.agents() as u64) >= MOST_STEPS {
        return Ok(0);
    }
    let arrivals = arrivals(recording)?;
    let steps: u64 = arrivals.iter().map(|&arrival| u64::from(arrival) + 1).sum();
    if steps >= MOST_STEPS {
        return Ok(0);
    }
    let (context, plan) = Tail::read(executor, recording, 0, &arrivals, &[])?;
    let detours = (plan.cost(&context) / u64::from(CENTI_STRAIGHT)).saturating_sub(bound);
    Ok((WORK_A_DETOUR * detours).saturating_sub(WORK_A_STEP * steps).min(MOST_WORK * (MOST_STEPS - steps) / MOST_STEPS))
}

/// Lowers the cost of the complete plan in `recording`, from step `origin` on. The executor's fields should have no prices.
pub(crate) fn shorten(
    executor: &Executor,
    recording: &mut Recording,
    origin: usize,
    work: u64,
    RefineLimits { memory, max_steps, stop }: RefineLimits,
    seed: u64,
) -> Result<()> {
    let (context, first) = Tail::read(executor, recording, origin, &arrivals(recording)?, &[])?;
    if first.makespan() == 0 {
        return Ok(());
    }
    let mut annealer = Annealer::new(&context, &first, 1, memory.min(MOST_BYTES) as usize, &mut Random::new(seed));
    annealer.round(work, 0.0, stop);
    let last = annealer.into_tail();
    let is_better =
        last.cost(&context) < first.cost(&context) && origin as u64 + u64::from(last.makespan()) <= max_steps;
    if is_better { last.write(origin, recording) } else { Ok(()) }
}
