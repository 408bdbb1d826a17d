//! The steering head of the transport branch. It runs only when prices are renewed.
//!
//! Each token gives its region's toll weights. Each agent attends to the tokens whose bottlenecks lie on its route, and gets
//! its precedence. With all weights zero, every output leaves the fixed constants as they are.
//!
//! Its arithmetic gives the same bits on every machine, and in kernels/steering.cu.

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

use super::shape::{
    OWN_FEATURES, PASSAGE_FEATURES, REGION_FEATURES, STEERING_INPUTS as INPUTS, STEERING_UNITS as UNITS, TOLL_FACTORS,
};
use super::weights::{STEERING_TENSORS, Weights};
use crate::support::random::Random;

/// In typical journeys: what a unit of the output adds to a precedence, and the most that any weights can.
const PRECEDENCE_SCALE: f32 = 4.0;
const MOST_PRECEDENCE: f32 = 16.0;
/// What the scores of attention are multiplied by.
const SHARPNESS: f32 = 4.0;

/// What a region's toll weights are multiplied by.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct TollFactors {
    pub(crate) oncoming: f32,
    pub(crate) crossing: f32,
    pub(crate) sharing: f32,
    pub(crate) goal: f32,
}

/// What the head is told at a renewal. There is at least one region and one agent.
pub(crate) struct SteeringInput {
    pub(crate) regions: Vec<[f32; REGION_FEATURES]>,
    pub(crate) agents: Vec<[f32; OWN_FEATURES]>,
    /// By agent, where its part of `passages` ends.
    pub(crate) passage_ends: Vec<u32>,
    pub(crate) passages: Vec<[f32; PASSAGE_FEATURES]>,
}

impl SteeringInput {
    /// Random features for checks and benchmarks, with up to three passages for each agent.
    pub(crate) fn synthetic(regions: usize, agents: usize, seed: u64) -> Self {
        fn rows<const N: usize>(count: usize, random: &mut Random) -> Vec<[f32; N]> {
            (0..count).map(|_| std::array::from_fn(|_| random.normal())).collect()
        }
        let (random, mut end) = (&mut Random::new(seed), 0);
        let passage_ends = Vec::from_iter((0..agents).map(|_| {
            end += random.below(4);
            end as u32
        }));
        Self { regions: rows(regions, random), agents: rows(agents, random), passage_ends, passages: rows(end, random) }
    }
}

#[derive(Debug, PartialEq)]
pub(crate) struct SteeringOutput {
    /// By region.
    pub(crate) factors: Vec<TollFactors>,
    /// By agent, what is added to its precedence, in typical journeys.
    pub(crate) precedences: Vec<f32>,
}

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct SteeringHead {
    region: [[f32; REGION_FEATURES]; TOLL_FACTORS],
    attention: [[f32; PASSAGE_FEATURES]; 1],
    hidden: [[f32; INPUTS]; UNITS],
    direct: [[f32; INPUTS]; 1],
    out: [[f32; UNITS]; 1],
}

fn matrix<const ROWS: usize, const COLUMNS: usize>(values: &[f32]) -> [[f32; COLUMNS]; ROWS] {
    std::array::from_fn(|row| std::array::from_fn(|column| values[row * COLUMNS + column]))
}

fn times<const ROWS: usize, const COLUMNS: usize>(
    matrix: &[[f32; COLUMNS]; ROWS],
    input: &[f32; COLUMNS],
) -> [f32; ROWS] {
    matrix.each_ref().map(|row| row.iter().zip(input).map(|(weight, value)| weight * value).sum())
}

/// Like tanh, with no call to the system's library.
fn soft_sign(value: f32) -> f32 {
    value / (1.0 + value * value).sqrt()
}

/// Close to e to this power, for one that is not far above 0.
fn exponential(value: f32) -> f32 {
    let x = value.max(-32.0);
    (0..4).fold((32.0 + x) / (32.0 - x), |power, _| power * power)
}

/// From e⁻² to e², so that no weights can make prices senseless.
fn factor(output: f32) -> f32 {
    exponential(2.0 * soft_sign(output))
}

impl SteeringHead {
    /// None if the weights have no such head, which a file says by zeros.
    pub(crate) fn of(weights: &Weights) -> Option<Self> {
        let all @ [region, attention, hidden, direct, out] =
            STEERING_TENSORS.map(|(name, _)| &weights.get(name).values);
        all.into_iter().flatten().any(|&value| value != 0.0).then(|| Self {
            region: matrix(region),
            attention: matrix(attention),
            hidden: matrix(hidden),
            direct: matrix(direct),
            out: matrix(out),
        })
    }

    pub(crate) fn run(&self, input: &SteeringInput) -> SteeringOutput {
        let end = |agent: Option<usize>| agent.map_or(0, |agent| input.passage_ends[agent] as usize);
        let precedence = |(agent, own): (usize, _)| {
            self.precedence(own, &input.passages[end(agent.checked_sub(1))..end(Some(agent))])
        };
        SteeringOutput {
            factors: input.regions.iter().map(|token| self.toll_factors(token)).collect(),
            precedences: input.agents.par_iter().enumerate().with_min_len(1 << 10).map(precedence).collect(),
        }
    }

    fn toll_factors(&self, token: &[f32; REGION_FEATURES]) -> TollFactors {
        let [oncoming, crossing, sharing, goal] = times(&self.region, token).map(factor);
        TollFactors { oncoming, crossing, sharing, goal }
    }

    /// The mix of some passages by softmax attention. Zeros if there are none.
    fn attend(&self, passages: &[[f32; PASSAGE_FEATURES]]) -> [f32; PASSAGE_FEATURES] {
        let score = |passage| times(&self.attention, passage)[0];
        let top = passages.iter().map(score).fold(f32::MIN, f32::max);
        let (mut mixed, mut total) = ([0.0; PASSAGE_FEATURES], 0.0);
        for passage in passages {
            let weight = exponential(SHARPNESS * (score(passage) - top));
            mixed.iter_mut().zip(passage).for_each(|(sum, value)| *sum += weight * value);
            total += weight;
        }
        mixed.map(|sum| sum / f32::max(total, 1.0))
    }

    fn precedence(&self, own: &[f32; OWN_FEATURES], passages: &[[f32; PASSAGE_FEATURES]]) -> f32 {
        let mut input = [0.0; INPUTS];
        input[..OWN_FEATURES].copy_from_slice(own);
        input[OWN_FEATURES..].copy_from_slice(&self.attend(passages));
        let units = times(&self.hidden, &input).map(soft_sign);
        let output = times(&self.direct, &input)[0] + times(&self.out, &units)[0];
        (PRECEDENCE_SCALE * output).clamp(-MOST_PRECEDENCE, MOST_PRECEDENCE)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn zeros_are_no_head_and_change_no_constant() {
        let weights = Weights::random(1);
        assert!(SteeringHead::of(&weights.without_steering()).is_none());
        let SteeringHead { hidden, attention, .. } = SteeringHead::of(&weights).unwrap();
        let (region, direct, out) = Default::default();
        let silent = SteeringHead { hidden, attention, region, direct, out };
        assert_eq!(silent.precedence(&[0.5; OWN_FEATURES], &[[1.0; PASSAGE_FEATURES]]), 0.0);
        let unchanged = TollFactors { oncoming: 1.0, crossing: 1.0, sharing: 1.0, goal: 1.0 };
        assert_eq!(silent.toll_factors(&[0.5; REGION_FEATURES]), unchanged);
    }

    #[test]
    fn the_exponential_is_close_to_the_librarys() {
        for value in [-100.0, -32.0, -9.0, -2.0, -0.3, 0.0, 1.0, 2.0_f32] {
            assert!((exponential(value) - value.exp()).abs() < 0.003 * value.exp().max(0.1), "{value}");
        }
    }

    #[test]
    fn attention_mixes_the_passages_by_their_scores() {
        let mut head = SteeringHead::of(&Weights::random(1)).unwrap();
        let passages = [[0.0; PASSAGE_FEATURES], [1.0; PASSAGE_FEATURES]];
        head.attention = Default::default();
        assert_eq!([head.attend(&passages)[3], head.attend(&[])[3]], [0.5, 0.0]);
        head.attention[0][0] = 60_000.0;
        assert_eq!(head.attend(&passages)[3], 1.0);
    }
}
