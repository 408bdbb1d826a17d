//! SIPP repair: the residual agents get paths among everybody else's, and those in their way are released and return.

use super::chain::{self, Rules};
use super::settings::{Mechanism, Settings};
use super::sipp::Sipp;
use super::tail::{Setting, Tail};
use crate::control::Stop;
use crate::random::Random;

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
    setting: &Setting,
    tail: &mut Tail,
    settings: &Settings,
    memory: usize,
    stop: &Stop,
    random: &mut Random,
) -> usize {
    let strays = tail.strays(setting);
    let longest =
        strays.iter().map(|&(agent, _)| setting.route_alone(agent, tail.path(setting, agent).start).arrival());
    let labels = settings.repair_nodes as usize + 16 * longest.max().unwrap_or(0) as usize;
    let fresh = |tail: &Tail| Sipp::new(setting, tail, labels.min(memory / Sipp::LABEL_BYTES)).with_greed(GREED);
    let mut router = fresh(tail);
    let evictions = if settings.uses(Mechanism::Release) { settings.release_limit } else { 0 };
    let (mut released, mut failures) = (0, 0);
    for (agent, _) in strays {
        if stop.is_due() || failures == FAILURES {
            break;
        }
        if tail.path(setting, agent).end(setting.grid()) == setting.goal(agent) {
            continue;
        }
        if router.site_bytes() > memory {
            router = fresh(tail);
        }
        let attempt = |rest_share| {
            let rules = Rules {
                evictions: evictions.into(),
                collisions: evictions,
                toll: TOLL,
                rest_share,
                gentle: true,
                allowance: u32::MAX,
            };
            chain::replan(setting, tail, &mut router, agent, rules, random)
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
