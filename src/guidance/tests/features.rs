//! The look-ahead against its plain twin, and the value of every feature.

use std::collections::HashMap;
use std::sync::Arc;

use crate::distance::patch::Patch;
use crate::distance::{Distances, Heuristic, Prices, Probe};
use crate::guidance::board::{Board, SETTLED};
use crate::guidance::features::{Describer, Description, Feature};
use crate::guidance::look_ahead::{HEAD_ON_TOLL, Hazard, LookAhead, PASSES, PASSING_TOLL};
use crate::pibt::{Executor, PibtSettings, Slot};
use crate::scenes::Scene;
use crate::support::random::Random;
use crate::support::simd::vectorised;
use crate::support::stop::Stop;
use crate::world::{Instance, Move, Moves, Offset, Point};

/// The look-ahead written plainly, one cell at a time, from the slack that the fields give PIBT.
struct PlainLookAhead<'a> {
    executor: &'a Executor,
    board: &'a Board,
    slot: Slot,
    reach: [i32; 3],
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
                None => (u16::from(self.board.scale.prices[1]) * slack / 100 / 8) as u8,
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

    fn toll(&self, end: Point, step: Move, is_traffic: bool) -> u8 {
        let (board, other) = (self.board, self.executor.occupant(self.executor.instance().grid().cell(end)));
        let Some(other) = other.filter(|&other| other != self.slot) else { return 0 };
        let (toll, intent) = (board.tolls[board.place(end)], board.views[other].intent());
        let is_head_on = (0..3).any(|axis| step.offset()[axis] * intent.offset()[axis] < 0);
        match is_traffic {
            true => toll.min(board.scale.units(PASSING_TOLL)) + u8::from(is_head_on) * board.scale.units(HEAD_ON_TOLL),
            false => u8::from(board.signs[board.place(end)] == SETTLED) * toll,
        }
    }

    /// The least cost of so many moves from a point.
    fn value(&mut self, here: Point, passes: usize, is_traffic: bool) -> u8 {
        if let Some(&known) = self.known.get(&(here, passes, is_traffic)) {
            return known;
        }
        let moves = if passes == 0 { Vec::new() } else { self.moves(here) };
        let mut least = if moves.iter().any(|&(_, slack)| slack == 0) { u8::MAX } else { 0 };
        for (step, slack) in moves.into_iter().filter({
            let ends = least == 0;
            move |_| !ends
        }) {
            let cost = slack.saturating_add(self.toll(step.apply(here), step, is_traffic));
            least = least.min(cost.saturating_add(self.value(step.apply(here), passes - 1, is_traffic)));
        }
        self.known.insert((here, passes, is_traffic), least);
        least
    }
}

fn check_look_ahead<const MOVES: usize>(fields: Distances) {
    let mut executor = Executor::new(Arc::new(fields), PibtSettings::default(), 1);
    (0..12).for_each(|_| executor.step());
    let (mut board, mut seen, mut costly) = (Board::new(&executor), Box::new(LookAhead::<MOVES>::new()), 0);
    board.update(&executor);
    let (grid, model) = (executor.instance().grid(), executor.instance().model());
    for slot in executor.slots().step_by(executor.instance().agents() / 40) {
        let (probe, place) = (executor.probe(slot), board.views[slot].place);
        vectorised!(
            #[inline(always)]
            || {
                seen.glance(&board, place);
                seen.search(&board, executor.distances(), &probe, place);
            }
        );
        let mut plain = PlainLookAhead {
            executor: &executor,
            board: &board,
            slot,
            reach: Patch::<MOVES>::REACH,
            known: HashMap::new(),
        };
        for (step, slack) in plain.moves(probe.here) {
            let (index, cell) = (
                Patch::<MOVES>::MOVES.iter().position(|&other| other == step).unwrap(),
                Patch::<MOVES>::cell(step.offset()),
            );
            assert_eq!(seen.slack[index].get(Patch::<MOVES>::MIDDLE), slack);
            for (hazard, is_traffic) in [(Hazard::Settled, false), (Hazard::Traffic, true)] {
                let expected =
                    plain.value(step.apply(probe.here), PASSES[hazard as usize][usize::from(grid.is_3d())], is_traffic);
                assert_eq!(seen.value(hazard, cell), expected, "{step:?} from {:?}", probe.here);
                costly += usize::from(expected > 0);
            }
            let end = grid.neighbour(probe.cell, step);
            let others = model
                .all
                .without(Move::WAIT)
                .filter_map(|from| Some((from, executor.occupant(grid.neighbour(end, from))?)));
            let coming =
                others.filter(|&(from, other)| other != slot && board.views[other].intent() == from.reversed());
            assert_eq!(usize::from(seen.contests.demand.get(cell)), coming.count());
        }
    }
    // With 26 moves nearly every way is free.
    assert!(costly > 0 || MOVES == 26, "{MOVES} moves: nobody was in the way");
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
        Distances::priced(instance, Heuristic::Exact, prices, vec![0; 300], u64::MAX, &Stop::default())
            .unwrap()
            .unwrap()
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
    let fields = Distances::exact(&Instance::from_rows(rows, tasks, Moves::Straight)).unwrap();
    let mut executor = Executor::new(Arc::new(fields), PibtSettings::default(), 1);
    (0..rest).for_each(|_| {
        assert!(executor.try_step(&Vec::from_iter(Slot::all(tasks.len()).map(|slot| (slot, Move::WAIT)))))
    });
    let (mut board, mut description) = (Board::new(&executor), Description::BLANK);
    board.update(&executor);
    let mut describer = Describer { executor: &executor, board: &board, look_ahead: &mut LookAhead::<4>::new() };
    assert!(describer.is_contested(Slot(0)));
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
        (Obstruction, [27; 3]),
        (Lateness, [6; 3]),
        (UnderWay, [20; 3]),
        (Priced, [-16; 3]),
        // Six moves south and back cost 48 units of 13 hundredths, and the three agents ahead cost 56.
        (TrafficRegret, [22, 0, 21]),
        (SmallTrafficRegret, [32, 0, 32]),
        (Detour, [0, 22, 0]),
        (Toll, [0; 3]),
        (Goal, [0; 3]),
        (Room, [0, 0, 16]),
        (Queue, [32, 0, 0]),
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
    let without_regret = |rest| {
        let seen = description(&[".......", ".@@@@@.", "......."], &[([0, 0], [6, 0]), ([4, 0], [4, 0])], rest);
        [EAST, SOUTH].map(|step| feature(&seen, step, Feature::Regret) == 0)
    };
    assert_eq!([without_regret(0), without_regret(100)], [[true, false], [false, true]]);
}
