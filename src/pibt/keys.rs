//! The order of one agent's candidates: 10³(K − β) + κ, for all 27 moves at once.

use super::floor::{CLOSED, SETTLED, travelling};
use super::progress::Progress;
use super::settings::{Order, PibtSettings};
use crate::distance::Slack;
use crate::support::random::mix;
use crate::world::{Agent, Bonus, MAX_TOP_K, Move};

/// A key with the move's code in its lowest five bits, so that the least of them names its move.
pub(super) type Keys = [i32; 32];
/// The key of a move that cannot be made.
pub(super) const NEVER: i32 = i32::MAX;

/// Hindrance, in hundredths: more than the rounding of a field, less than any real difference in cost.
const IN_THE_PUSHERS_WAY: i32 = 8;
const HEAD_ON: i32 = 4;
/// Steps without progress after which the settled-agent term is gone.
const FADING_STEPS: u16 = 32;
/// Where goals keep changing, the steps without progress after which an agent is overdue.
pub(crate) const LIFELONG_PATIENCE: u16 = 32;

/// By move, the mark of an agent that comes straight at it.
const ONCOMING: [u8; 32] = {
    let mut marks = [CLOSED; 32];
    let mut code = 0;
    while code < 27 {
        if code != Move::WAIT.0 {
            marks[code as usize] = travelling(Move(code).reversed());
        }
        code += 1;
    }
    marks
};

/// Odd multipliers that turn one random word into one for each move.
const SALTS: [u32; 32] = {
    let mut salts = [0; 32];
    let mut lane = 0;
    while lane < 32 {
        salts[lane] = mix(lane as u64 + 1) as u32 | 1;
        lane += 1;
    }
    salts
};

/// The lowest part of κ, below half a hundredth.
#[inline(always)]
pub(super) fn tie_break(noise: u32, lane: usize) -> u32 {
    noise.wrapping_mul(SALTS[lane]) >> 23
}

/// The parts of a key that do not come from the field.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Terms {
    /// Charged for a cell that holds a settled agent, and for waiting, or agents would freeze.
    pub(super) settled: i32,
    pub(super) head_on: i32,
    /// The moves that would stay in the way of the agent that pushes this one.
    pub(super) hindering: u32,
    /// The moves that may be taken at all.
    pub(super) allowed: u32,
    pub(super) noise: u32,
    pub(super) bonus: Bonus,
}

impl Terms {
    #[inline(always)]
    pub(super) fn new(settings: &PibtSettings, progress: Progress, allowed: u32, noise: u32) -> Self {
        let plain = Self { allowed, noise, ..Self::default() };
        if settings.order == Order::Paper {
            return plain;
        }
        let patience = (FADING_STEPS.saturating_sub(progress.stuck) * 2).min(FADING_STEPS);
        let settled = i32::from(settings.settled_cost) * i32::from(patience) / i32::from(FADING_STEPS);
        Self { settled, head_on: HEAD_ON, ..plain }
    }
}

/// In hundredths: what a key is charged at most for a settled agent, and for one that comes head on.
pub(crate) fn key_terms(settings: &PibtSettings) -> [i32; 2] {
    let Terms { settled, head_on, .. } = Terms::new(settings, Progress::default(), 0, 0);
    [settled, head_on]
}

#[inline(always)]
pub(super) fn keys(slack: &Slack, marks: &[u8; 32], terms: &Terms) -> Keys {
    keys_from::<0, 32>(slack, marks, terms)
}

/// The first move in the order, if any can be made. In 2D half the keys are enough.
#[inline(always)]
pub(super) fn first(slack: &Slack, marks: &[u8; 32], terms: &Terms, is_3d: bool) -> Option<Move> {
    if is_3d { best(&keys(slack, marks, terms)) } else { best(&keys_from::<8, 16>(slack, marks, terms)) }
}

/// The keys of `N` moves, from the code `FIRST` on.
#[inline(always)]
fn keys_from<const FIRST: usize, const N: usize>(slack: &Slack, marks: &[u8; 32], terms: &Terms) -> [i32; N] {
    let mut bonuses = [0; N];
    if !terms.bonus.is_none() {
        for rank in 0..MAX_TOP_K {
            let (code, amount) = (i32::from(terms.bonus.moves[rank].0), i32::from(terms.bonus.amounts[rank]));
            for (lane, bonus) in bonuses.iter_mut().enumerate() {
                *bonus = (*bonus + if (FIRST + lane) as i32 == code { amount } else { 0 }).clamp(-50_000, 50_000);
            }
        }
    }
    let mut keys = [0; N];
    for lane in FIRST..FIRST + N {
        let (mark, bit) = (marks[lane], 1 << lane);
        let settled = if (mark == SETTLED) | (lane == Move::WAIT.index()) { terms.settled } else { 0 };
        let head_on = if mark == ONCOMING[lane] { terms.head_on } else { 0 };
        let in_the_way = if terms.hindering & bit == 0 { 0 } else { IN_THE_PUSHERS_WAY };
        let hundredths = i32::from(slack[lane]) - bonuses[lane - FIRST] + settled + head_on + in_the_way;
        let key = 1000 * hundredths + tie_break(terms.noise, lane) as i32;
        keys[lane - FIRST] = if (terms.allowed & bit != 0) & (mark < CLOSED) { key * 32 + lane as i32 } else { NEVER };
    }
    keys
}

/// The move with the least key, if any can be made.
#[inline(always)]
pub(super) fn best<const N: usize>(keys: &[i32; N]) -> Option<Move> {
    let mut least = NEVER;
    for &key in keys {
        least = least.min(key);
    }
    (least != NEVER).then_some(move_of(least))
}

#[inline(always)]
pub(super) fn move_of(key: i32) -> Move {
    Move((key & 31) as u8)
}

/// Higher goes first. The paper's is p = δ + λ_w·w + ε. In corridors its order changes too often for any agent to get
/// through, so the tuned one is PIBT's own: the longest off its goal first, and among those the highest precedence.
/// A boost of 100 counts as one step of either.
#[inline(always)]
pub(super) fn priority(settings: &PibtSettings, progress: Progress, steps: u64, seed: u64, agent: Agent) -> u32 {
    let noise = (mix(mix(seed) ^ u64::from(agent.0)) >> 32) as u32;
    if settings.order == Order::Paper {
        let waited = u32::from(progress.waits) * u32::from(settings.wait_priority);
        return progress.delay.saturating_add(waited).saturating_add(progress.boost).saturating_add(noise % 100);
    }
    let away = steps.saturating_sub(progress.arrival.into()).min(1 << 15) + u64::from(progress.boost / 100);
    (away.min(0xFFFF) as u32) << 16 | progress.precedence.min(0x1FFF) << 3 | noise & 7
}

/// The priority where goals keep changing. The agent nearest to its goal goes first, as it is soonest out of the way. But
/// one that has made no progress for long goes before all those, so that nobody starves.
#[inline(always)]
pub(super) fn lifelong_priority(progress: Progress, noise: u32) -> u32 {
    let overdue = u32::from(progress.stuck.saturating_sub(LIFELONG_PATIENCE)).min(0x7FFF);
    let quarter_moves = (progress.remaining.max(0) as u32 / 25).min(0x3FFF);
    overdue << 17 | (0x3FFF - quarter_moves) << 3 | noise & 7
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::random::Random;
    use crate::support::simd::vectorised;

    /// The plain twin of [`keys`] for one move.
    fn plain_key(step: Move, slack: u16, mark: u8, terms: &Terms) -> Option<i64> {
        let favoured = terms.bonus.moves.iter().zip(terms.bonus.amounts).filter(|&(&other, _)| other == step);
        let beta = favoured.fold(0, |sum: i64, (_, amount)| (sum + i64::from(amount)).clamp(-50_000, 50_000));
        let mut kappa = i64::from(terms.noise.wrapping_mul(SALTS[step.index()]) >> 23);
        if mark == SETTLED || step == Move::WAIT {
            kappa += 1000 * i64::from(terms.settled);
        }
        if step != Move::WAIT && mark == travelling(step.reversed()) {
            kappa += 1000 * i64::from(terms.head_on);
        }
        if terms.hindering >> step.0 & 1 == 1 {
            kappa += 1000 * i64::from(IN_THE_PUSHERS_WAY);
        }
        (terms.allowed >> step.0 & 1 == 1 && mark < CLOSED).then_some(1000 * (i64::from(slack) - beta) + kappa)
    }

    #[test]
    fn vector_keys_are_the_plain_keys() {
        let mut random = Random::new(1);
        for _ in 0..2000 {
            let slack = std::array::from_fn(|_| random.below(500) as u16);
            let marks = std::array::from_fn(|_| [random.below(29), random.below(256)][random.below(2)] as u8);
            let bonus = Bonus {
                moves: std::array::from_fn(|_| Move(10 + random.below(5) as u8)),
                amounts: std::array::from_fn(|_| random.bits() as i16),
            };
            let [hindering, allowed, noise] = std::array::from_fn(|_| random.bits() as u32);
            let terms = Terms { settled: 1000, head_on: 4, hindering, allowed: allowed >> 5, noise, bonus };
            let found = vectorised!(
                #[inline(always)]
                || keys(&slack, &marks, &terms),
            );
            let plain = |step: Move| Some((plain_key(step, slack[step.index()], marks[step.index()], &terms)?, step));
            let expected: Vec<_> = (0..27).map(Move).filter_map(plain).collect();
            let open = found.iter().filter(|&&key| key != NEVER);
            assert_eq!(open.map(|&key| (i64::from(key >> 5), move_of(key))).collect::<Vec<_>>(), expected);
            assert_eq!(best(&found), expected.iter().min().map(|&(_, step)| step));
            let level = Terms { allowed: terms.allowed & 0x1FF << 9, ..terms };
            assert_eq!(first(&slack, &marks, &level, false), first(&slack, &marks, &level, true));
        }
    }
}
