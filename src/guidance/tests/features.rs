//! The look-ahead against its plain twin, and the value of every feature.

use std::collections::HashMap;
use std::sync::Arc;

use super::pilot_pass_after;
use crate::distance::patch::Patch;
use crate::distance::{Distances, Prices, Probe};
use crate::guidance::agent_map::AgentMap;
use crate::guidance::features::{Describer, Description, Feature};
use crate::guidance::forecast::{Forecast, claim, horizon};
use crate::guidance::look_ahead::{DEAREST_PUSHES, LookAhead, passes};
use crate::guidance::ramp::Ramp;
use crate::guidance::timetable::{CLAIM_TOLL, MEETING_TOLL, WAITING_TOLLS};
use crate::pibt::{Executor, PibtSettings, Progress, Slot};
use crate::scenes::Scene;
use crate::support::random::Random;
use crate::support::simd::vectorised;
use crate::world::{Instance, Move, Moves, Offset, Point};

/// The look-ahead written plainly, one cell at a time, from the slack that the fields give PIBT.
struct PlainLookAhead<'a> {
    executor: &'a Executor,
    agent_map: &'a AgentMap,
    slot: Slot,
    reach: [i32; 3],
    /// By step ahead and point, the moves by which the other agents mean to come there.
    claims: HashMap<(usize, Point), Vec<Move>>,
    known: HashMap<(Point, usize, bool), u8>,
}

impl PlainLookAhead<'_> {
    fn probe(&self, here: Point) -> Probe {
        Probe { here, cell: self.executor.instance().grid().cell(here), ..self.executor.probe(self.slot) }
    }

    /// The moves from a point that stay in the patch and in the field, each with its slack in units.
    fn moves(&self, here: Point) -> Vec<(Move, u8)> {
        let (instance, fields, probe) = (self.executor.instance(), self.executor.distances(), self.probe(here));
        let middle = self.executor.position(self.slot);
        let stays = |step: &Move| {
            let next = step.apply(here);
            (0..3).all(|axis| next[axis].abs_diff(middle[axis]) <= self.reach[axis] as u32)
                && fields.serves(&self.probe(next))
        };
        let units = |step: Move| {
            let slack = fields.slack_at(&probe)[step.index()];
            match fields.prices() {
                Some(prices) => {
                    (prices.of(probe.cell, step) as i16
                        + fields.remaining_change(&probe, step, slack) / prices.hundredths_a_unit())
                        as u8
                }
                // Only straight moves come here, whose slack is a whole number of moves.
                None => (u16::from(self.agent_map.scale.prices[1]) * slack / 100 / 8) as u8,
            }
        };
        instance
            .model()
            .valid(instance.grid(), probe.cell)
            .without(Move::WAIT)
            .filter(stays)
            .map(|step| (step, units(step)))
            .collect()
    }

    /// The sum of the other agents' claims.
    fn claimed(&self, ahead: usize, point: Point) -> u8 {
        self.claims.get(&(ahead, point)).into_iter().flatten().fold(0, |sum, &step| sum.wrapping_add(claim(step)))
    }

    fn push_toll(&self, end: Point) -> u8 {
        let (agent_map, other) = (self.agent_map, self.executor.occupant(self.executor.instance().grid().cell(end)));
        if other.is_none_or(|other| other == self.slot || !self.executor.is_settled(other)) {
            return 0;
        }
        let whole = agent_map.tolls[agent_map.place(end)]
            .min(agent_map.scale.units(DEAREST_PUSHES.fallen(agent_map.views[self.slot].stalled)));
        if (0..self.steps()).any(|ahead| self.claimed(ahead, end) != 0) { whole.div_ceil(2) } else { whole }
    }

    fn steps(&self) -> usize {
        horizon(self.reach[2] > 0)
    }

    /// The least cost of so many moves from a point.
    fn value(&mut self, here: Point, passes: usize) -> u8 {
        if let Some(&known) = self.known.get(&(here, passes, false)) {
            return known;
        }
        let moves = if passes == 0 { Vec::new() } else { self.moves(here) };
        let ends = moves.iter().all(|&(_, slack)| slack > 0);
        let cost = |(step, slack): (Move, u8)| {
            slack
                .saturating_add(self.push_toll(step.apply(here)))
                .saturating_add(self.value(step.apply(here), passes - 1))
        };
        let least = if ends { 0 } else { moves.into_iter().map(cost).min().unwrap() };
        self.known.insert((here, passes, false), least);
        least
    }

    /// The least cost of a move or a wait in a step ahead, and all that follows it.
    fn timed(&mut self, here: Point, ahead: usize, step: Move, slack: u8) -> u16 {
        let (end, scale) = (step.apply(here), self.agent_map.scale);
        let onward = if ahead + 1 == self.steps() {
            self.value(end, passes(self.reach[2] > 0).beyond)
        } else {
            self.timed_value(end, ahead + 1)
        };
        let entry = onward.saturating_add(u8::from(self.claimed(ahead, end) != 0) * scale.units(CLAIM_TOLL));
        let Ramp { first, change: growth, limit: most } = WAITING_TOLLS;
        let own = match step {
            Move::WAIT => {
                scale.units(most.min(first + growth * u32::from(self.agent_map.views[self.slot].stalled))).into()
            }
            _ if self.claimed(ahead, here) == claim(step.reversed()) => {
                u16::from(slack.saturating_add(self.push_toll(end))) + u16::from(scale.units(MEETING_TOLL))
            }
            _ => slack.saturating_add(self.push_toll(end)).into(),
        };
        own + u16::from(entry)
    }

    fn timed_value(&mut self, here: Point, ahead: usize) -> u8 {
        if let Some(&known) = self.known.get(&(here, ahead, true)) {
            return known;
        }
        let moves = self.moves(here);
        let ends = moves.iter().all(|&(_, slack)| slack > 0);
        let costs =
            moves.into_iter().chain([(Move::WAIT, 0)]).map(|(step, slack)| self.timed(here, ahead, step, slack));
        let least = if ends { 0 } else { costs.fold(255, u16::min) as u8 };
        self.known.insert((here, ahead, true), least);
        least
    }
}

/// The claims of all agents but one, from their itineraries.
fn claims_beside(executor: &Executor, forecast: &Forecast, own: Option<Slot>) -> HashMap<(usize, Point), Vec<Move>> {
    let mut claims = HashMap::<_, Vec<_>>::new();
    for slot in executor.slots().filter(|&slot| Some(slot) != own) {
        let mut point = executor.position(slot);
        for (ahead, &step) in forecast.of(slot).moves().iter().enumerate() {
            point = step.apply(point);
            claims.entry((ahead, point)).or_default().push(step);
        }
    }
    claims
}

fn check_look_ahead<const MOVES: usize>(fields: Distances) {
    let mut executor = Executor::new(Arc::new(fields), PibtSettings::default(), 1);
    let pilot_pass = pilot_pass_after(&mut executor, 24);
    let ((agent_map, forecast), mut seen, mut costly) =
        (pilot_pass.shown().unwrap(), Box::new(LookAhead::<MOVES>::new()), [0; 2]);
    let (grid, model) = (executor.instance().grid(), executor.instance().model());

    // After all those changes, the planes hold the claims of the itineraries and no others.
    let mut planes = vec![vec![0_u8; agent_map.signs.len()]; forecast.claims.len()];
    for ((ahead, point), steps) in claims_beside(&executor, forecast, None) {
        planes[ahead][agent_map.place(point)] = steps.into_iter().map(claim).fold(0, u8::wrapping_add);
    }
    assert!(planes == forecast.claims);

    for slot in executor.slots().step_by(executor.instance().agents() / 60) {
        let probe = executor.probe(slot);
        vectorised!(
            #[inline(always)]
            || seen.search(&executor, agent_map, forecast, slot)
        );
        let (claims, reach) = (claims_beside(&executor, forecast, Some(slot)), Patch::<MOVES>::REACH);
        let mut plain = PlainLookAhead { executor: &executor, agent_map, slot, reach, claims, known: HashMap::new() };
        let timed = seen.timetable.moving(&seen.costs, 0, Patch::<MOVES>::MIDDLE);
        assert_eq!(seen.timetable.waiting(0, Patch::<MOVES>::MIDDLE), plain.timed(probe.here, 0, Move::WAIT, 0));
        for (step, slack) in plain.moves(probe.here) {
            let index = Patch::<MOVES>::MOVES.iter().position(|&other| other == step).unwrap();
            let cell = Patch::<MOVES>::cell(step.offset());
            assert_eq!(seen.slack[index].get(Patch::<MOVES>::MIDDLE), slack);
            let standing = plain.value(step.apply(probe.here), passes(grid.is_3d()).all);
            let expected = (standing, plain.timed(probe.here, 0, step, slack));
            assert_eq!((seen.value(cell), timed[index]), expected, "{step:?} from {:?}", probe.here);
            costly = [
                costly[0] + usize::from(standing > 0),
                costly[1] + usize::from(expected.1 > u16::from(slack) + u16::from(standing)),
            ];
            let end = grid.neighbour(probe.cell, step);
            let others = model
                .all
                .without(Move::WAIT)
                .filter_map(|from| Some((from, executor.occupant(grid.neighbour(end, from))?)));
            let coming =
                others.filter(|&(from, other)| other != slot && agent_map.views[other].intent == from.reversed());
            assert_eq!(usize::from(seen.contests.demand.get(cell)), coming.count());
        }
    }
    // With 26 moves nearly every way is free of settled agents.
    assert!((costly[0] > 0 || MOVES == 26) && costly[1] > 0, "{MOVES} moves: too few were in the way: {costly:?}");
}

#[test]
fn the_look_ahead_is_its_plain_twin_on_every_kind_of_field() {
    let instance = |scene: Scene, moves| {
        let (grid, tasks) = scene.build(300, 2).unwrap();
        Instance::new(grid, tasks, moves).unwrap()
    };
    let priced = |instance: &Instance| {
        let (mut prices, mut random) = (Prices::free(instance.grid(), instance.model()), Random::new(1));
        prices.tolls_mut().fill_with(|| random.below(128) as u8 >> random.below(7));
        Distances::exact_on(instance, prices)
    };
    let (flat, solid) = (instance(Scene::Forest2d, Moves::Straight), instance(Scene::Warehouse3d, Moves::Straight));
    [Distances::exact(&flat).unwrap(), Distances::shared(&flat, false, 400_000), priced(&flat)]
        .into_iter()
        .for_each(check_look_ahead::<4>);
    [Distances::exact(&solid).unwrap(), Distances::shared(&solid, true, 200_000), priced(&solid)]
        .into_iter()
        .for_each(check_look_ahead::<6>);
    for moves in [Moves::Diagonal, Moves::StrictDiagonal] {
        check_look_ahead::<8>(priced(&instance(Scene::Forest2d, moves)));
        check_look_ahead::<26>(priced(&instance(Scene::Warehouse3d, moves)));
    }
}

/// Agent 0's candidates, after everybody has waited for some steps.
fn description(rows: &[&str], tasks: &[([u32; 2], [u32; 2])], rest: usize) -> Description {
    description_when_stalled(rows, tasks, rest, rest as u16)
}

/// The same if only some of those steps count as its steps without progress.
fn description_when_stalled(rows: &[&str], tasks: &[([u32; 2], [u32; 2])], rest: usize, stuck: u16) -> Description {
    let fields = Distances::exact(&Instance::from_rows(rows, tasks, Moves::Straight)).unwrap();
    let mut executor = Executor::new(Arc::new(fields), PibtSettings::default(), 1);
    (0..rest).for_each(|_| {
        assert!(executor.try_step(&Vec::from_iter(Slot::all(tasks.len()).map(|slot| (slot, Move::WAIT)))))
    });
    executor.set_progress(Slot(0), Progress { stuck, ..executor.progress(Slot(0)) });
    let (mut agent_map, mut description) = (AgentMap::new(&executor), Description::BLANK);
    // The first agent means to step east, and each other to follow its field for two moves.
    let itinerary = |slot: Slot| {
        let steps = executor.distances().descent(executor.probe(slot)).take(2 * usize::from(slot.0 > 0));
        (executor.position(slot), steps.map(|(step, _)| step.0).collect::<Vec<_>>())
    };
    let mut stored = Vec::from_iter(executor.slots().map(itinerary));
    stored[0].1.push(Move::between([0; 3], [1, 0, 0]).unwrap().0);
    let forecast = Forecast::new(&executor, &agent_map, &stored);
    agent_map.update(&executor, |slot| forecast.of(slot).moves());
    let look_ahead = &mut LookAhead::<4>::new();
    let mut describer = Describer { executor: &executor, agent_map: &agent_map, forecast: &forecast, look_ahead };
    describer.describe(Slot(0), &mut description);
    description
}

/// In 32nds.
fn feature(description: &Description, [x, y, _]: Offset, feature: Feature) -> i8 {
    let candidate = description.candidates.moves.iter().position(|step| step.offset() == [x, y, 0]).unwrap();
    description.features[candidate][feature as usize]
}

const EAST: Offset = [1, 0, 0];
const SOUTH: Offset = [0, 1, 0];
const STAY: Offset = [0; 3];

#[test]
fn every_feature_has_its_value() {
    use Feature::*;
    // Agent 0 goes east. One agent comes against it and then turns south, and one is about to step onto the cell below it.
    // One ahead goes its way, and one has settled beyond that. All have waited for six steps.
    let rows = [".......", ".@@@@@@", ".@@@@@@"];
    let tasks = [([0, 0], [6, 0]), ([1, 0], [0, 2]), ([0, 2], [0, 1]), ([2, 0], [5, 0]), ([4, 0], [4, 0])];
    let seen = description(&rows, &tasks, 6);
    // By feature: east, south and the wait.
    let expected = [
        (X, [32, 0, 0]),
        (Y, [0, 32, 0]),
        (Z, [0; 3]),
        (Occupied, [32, 0, 0]),
        (Demand, [0, 32, 32]),
        (ReverseEdge, [32, 0, 0]),
        (Default, [32, 0, 0]),
        (Key, [0, 64, 60]),
        (Slack, [0, 64, 32]),
        (Wait, [0, 0, 32]),
        (Settled, [0; 3]),
        (Rested, [0; 3]),
        // South and back costs two moves.
        (Regret, [0, 44, 21]),
        (SmallRegret, [0, 32, 32]),
        (Onward, [16; 3]),
        (Hindrance, [0, 32, 0]),
        (Momentum, [0; 3]),
        (Alignment, [34, 0, 0]),
        (Handedness, [0, 34, 0]),
        // The walks meet the oncoming agent first or second, and the other first, second or third.
        (Opposing, [0, 48, 64]),
        (Parallel, [64, 36, 48]),
        (Jam, [48, 63, 85]),
        (Escape, [53, 0, 0]),
        (Outranked, [-16, 0, 0]),
        (Following, [-32, 0, 0]),
        (Openness, [0; 3]),
        (Stream, [-8, -8, 0]),
        (Dodge, [0, 42, 0]),
        (Stalled, [32; 3]),
        (Density, [38; 3]),
        (Diagonals, [-16; 3]),
        (Nearness, [13; 3]),
        (Pushed, [32; 3]),
        (Displaced, [0; 3]),
        // The settled agent costs 21 units of 13 hundredths, and half of that as another claims its cell.
        (Obstruction, [11; 3]),
        (Lateness, [6; 3]),
        (UnderWay, [20; 3]),
        (Priced, [-16; 3]),
        // East meets an agent head on, for 16 units. South has slack, a claim and that meeting, for 46. The wait and
        // the claim on the agent's own cell cost 40.
        (TimedRegret, [0, 83, 66]),
        (SmallTimedRegret, [0, 32, 32]),
        (Detour, [0, 22, 0]),
        (Toll, [0; 3]),
        (Goal, [0; 3]),
        (Claimed, [0, 32, 32]),
        (Planned, [32, 0, 0]),
        (OtherStalled, [42, 0, 0]),
        (OtherNearness, [19, 0, 0]),
        (Retreat, [0, 32, 0]),
    ];
    assert_eq!(expected.map(|(name, _)| name as usize), std::array::from_fn(|index| index));
    assert_eq!(expected.len(), crate::network::shape::CANDIDATE_FEATURES);
    let wrong =
        expected.map(|(name, values)| (name, values, [EAST, SOUTH, STAY].map(|step| feature(&seen, step, name))));
    let wrong: Vec<_> = wrong.iter().filter(|(_, expected, found)| expected != found).collect();
    assert!(wrong.is_empty(), "{wrong:?}");

    // The goal is next door, behind nobody; and then a settled agent is.
    assert_eq!(feature(&description(&rows, &[([0, 0], [1, 0]), ([4, 0], [4, 0])], 0), EAST, Goal), 32);
    let blocked = description(&rows, &[([0, 0], [6, 0]), ([1, 0], [1, 0])], 40);
    assert_eq!([Settled, Rested, Outranked].map(|name| feature(&blocked, EAST, name)), [32, 48, -16]);
}

#[test]
fn the_look_ahead_takes_the_other_aisle_once_the_blocker_has_rested_long() {
    let without_regret = |rest, stuck| {
        let tasks = [([0, 0], [6, 0]), ([4, 0], [4, 0])];
        let seen = description_when_stalled(&[".......", ".@@@@@.", "......."], &tasks, rest, stuck);
        [EAST, SOUTH].map(|step| feature(&seen, step, Feature::Regret) == 0)
    };
    assert_eq!([without_regret(0, 0), without_regret(100, 0)], [[true, false], [false, true]]);
    assert_eq!(without_regret(100, 30), [true, false], "an agent that gets nowhere pushes after all");
}
