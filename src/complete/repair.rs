//! SIPP repair: the residual agents get paths among everybody else's, and those in their way are released and return.

use super::settings::{CompletionSettings, Mechanism};
use crate::search::chain::{self, ChainLimits};
use crate::search::sipp::Sipp;
use crate::search::tail::{Tail, TailContext};
use crate::support::random::Random;
use crate::support::stop::Stop;

/// The price of releasing an agent, in hundredths.
const TOLL: u32 = 600;
/// How much of a released agent's rest is priced in, at each attempt. At the full price a search first tries every way
/// around, which may be more than it has nodes for.
const REST_SHARES: [u32; 3] = [100, 10, 0];
/// See [`Sipp::with_greed`].
const GREED: u32 = 10;
/// Repair gives up once this many residual agents in a row have failed.
const FAILURES: usize = 8;

/// Brings as many residual agents of the tail to their goals as it can. Returns how many others it replanned.
pub(super) fn repair(
    context: &TailContext,
    tail: &mut Tail,
    settings: &CompletionSettings,
    memory: usize,
    stop: &Stop,
    random: &mut Random,
) -> usize {
    let strays = tail.strays(context);
    let longest =
        strays.iter().map(|&(agent, _)| context.route_alone(agent, tail.path(context, agent).start).arrival());
    let labels = settings.repair_nodes as usize + 16 * longest.max().unwrap_or(0) as usize;
    let fresh = |tail: &Tail| Sipp::new(context, tail, labels.min(memory / Sipp::LABEL_BYTES)).with_greed(GREED);
    let mut router = fresh(tail);
    let evictions = if settings.uses(Mechanism::Release) { settings.release_limit } else { 0 };
    let (mut released, mut failures) = (0, 0);
    for (agent, _) in strays {
        if stop.is_due() || failures == FAILURES {
            break;
        }
        if tail.path(context, agent).end(context.grid()) == context.goal(agent) {
            continue;
        }
        if router.site_bytes() > memory {
            router = fresh(tail);
        }
        let attempt = |rest_share| {
            let limits = ChainLimits {
                evictions: evictions.into(),
                collisions: evictions,
                toll: TOLL,
                rest_share,
                gentle: true,
                allowance: u32::MAX,
            };
            chain::replan(context, tail, &mut router, agent, limits, random)
        };
        let change = REST_SHARES.into_iter().take(if evictions == 0 { 1 } else { REST_SHARES.len() }).find_map(attempt);
        failures = if change.is_some() { 0 } else { failures + 1 };
        for (other, path) in change.into_iter().flatten() {
            released += usize::from(other != agent);
            tail.set(other, path);
        }
    }
    released
}
