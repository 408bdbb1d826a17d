//! Tunes the pilot on the cost of whole runs, by an evolution strategy with mirrored samples (Salimans et al., 2017).

use rayon::prelude::*;

use super::adam::Moments;
use super::curriculum::Curriculum;
use super::rollout::{Rollout, screen};
use super::tape::add_scaled;
use crate::Result;
use crate::guidance::features::Feature;
use crate::guidance::pilot::{PARTS, Pilot, UNITS};
use crate::network::shape::CANDIDATE_FEATURES;
use crate::network::weights::Weights;
use crate::support::random::Random;

/// Mirrored pairs tried on each episode.
const PAIRS: usize = 3;
/// Differences of cost below this share are mostly noise, and are not scaled up.
const NOISE: f32 = 0.004;
/// The first units each apply a linear score of their own in one kind of situation, and are saturated outside it:
/// the feature that tells the situation, its weight, and the unit's bias.
const SPECIALISTS: [(Feature, f32, f32); 5] = [
    (Feature::Diagonals, 4.0, -2.0),
    (Feature::Diagonals, 4.0, 2.0),
    (Feature::Density, 2.0, 0.0),
    (Feature::Stalled, 1.5, 0.0),
    (Feature::Nearness, 3.0, -1.5),
];
/// A specialist's output weight: large, so that it stays in its linear range.
const SPECIALIST_OUT: f32 = 4.0;
/// The features that differ between an agent's candidates and do not name a direction.
const RELATIVE: std::ops::Range<usize> = Feature::Occupied as usize..Feature::Stalled as usize;

/// Where the output weights, the biases and the inner weights begin among the pilot's numbers, as in [`PARTS`].
const OUT: usize = CANDIDATE_FEATURES;
const BIAS: usize = OUT + UNITS;
const INNER: usize = BIAS + UNITS;

pub(super) fn set_pilot(weights: &mut Weights, mut values: &[f32]) {
    for (name, count) in PARTS {
        if let Some(tensor) = weights.tensors.get_mut(name) {
            tensor.values[..count].copy_from_slice(&values[..count]);
        }
        values = &values[count..];
    }
}

/// Untrained weights whose logits are a plain first guess: prefer the cheapest route, then the default order.
pub(super) fn initial_weights(seed: u64) -> Weights {
    // 1. Zero the outputs, so that only the pilot shapes the logits.
    let mut weights = Weights::random(seed);
    for (name, tensor) in &mut weights.tensors {
        let zeroed = [
            "score.action",
            "score.query",
            "score.out",
            "score.direct",
            "score.alignment",
            "waiting",
            "gate.base",
            "gate.out",
        ];
        if zeroed.iter().any(|prefix| name.starts_with(prefix))
            || (name.ends_with(".bias") && !name.starts_with("score"))
        {
            tensor.values.fill(0.0);
        }
    }

    // 2. Put the first guess into the direct term.
    let mut pilot = Pilot::values(&weights);
    for (feature, weight) in [
        (Feature::Key, -0.3),
        (Feature::Regret, -1.0),
        (Feature::SmallRegret, -0.3),
        (Feature::Opposing, -0.3),
        (Feature::Wait, -0.3),
    ] {
        pilot[feature as usize] = weight;
    }

    // 3. Hide the features before `RELATIVE` from the hidden units, and give each specialist its situation.
    for (unit, row) in pilot[INNER..].chunks_mut(CANDIDATE_FEATURES).enumerate() {
        row[..RELATIVE.start].fill(0.0);
        if let Some(&(feature, weight, _)) = SPECIALISTS.get(unit) {
            row.fill(0.0);
            row[feature as usize] = weight;
        }
    }
    for (unit, &(_, _, bias)) in SPECIALISTS.iter().enumerate() {
        (pilot[OUT + unit], pilot[BIAS + unit]) = (SPECIALIST_OUT, bias);
    }
    set_pilot(&mut weights, &pilot);
    weights
}

/// How far each of the pilot's numbers is varied.
fn spreads(count: usize) -> Vec<f32> {
    let mut spreads = vec![0.0; count];
    spreads[RELATIVE].fill(0.1);
    spreads[OUT + SPECIALISTS.len()..BIAS].fill(0.06);
    for row in spreads[INNER..].chunks_mut(CANDIDATE_FEATURES).take(SPECIALISTS.len()) {
        row[RELATIVE].fill(0.05 / SPECIALIST_OUT);
    }
    spreads
}

/// One generation, with steps of `rate` spreads. Returns the geometric mean of the samples' cost over guidance off.
pub(super) fn generation(
    weights: &mut Weights,
    moments: &mut Moments,
    curriculum: &Curriculum,
    seeds: &[u64],
    rate: f32,
) -> Result<f64> {
    let mut centre = Pilot::values(weights);
    let spreads = spreads(centre.len());
    let episode = |&seed: &u64| {
        // 1. Run the episode with each noise added to the pilot, and with it subtracted.
        let (start, mut random) = (Rollout::new(curriculum.draw(seed)?), Random::new(!seed));
        let noises: Vec<Vec<f32>> = (0..PAIRS).map(|_| spreads.iter().map(|_| random.normal()).collect()).collect();
        let log_cost = |noise: &[f32], sign: f32| {
            let values =
                centre.iter().zip(&spreads).zip(noise).map(|((value, spread), noise)| value + sign * spread * noise);
            let (screen, mut rollout) = (screen(&values.collect::<Vec<_>>()), start.clone());
            while !rollout.is_over() {
                rollout.follow_pilot(&screen);
            }
            rollout.cost().max(1.0).ln()
        };
        let costs: Vec<[f64; 2]> =
            noises.par_iter().map(|noise| [1.0, -1.0].map(|sign| log_cost(noise, sign))).collect();

        // 2. Estimate the gradient from the gaps. They are normalised, or the large, noisy gaps of crowded episodes
        //    would outweigh all others.
        let gaps: Vec<f32> = costs.iter().map(|[plus, minus]| (plus - minus) as f32).collect();
        let scale = (gaps.iter().map(|gap| gap * gap).sum::<f32>() / PAIRS as f32 + NOISE * NOISE).sqrt();
        let mut slopes = vec![0.0; centre.len()];
        gaps.iter().zip(&noises).for_each(|(gap, noise)| add_scaled(&mut slopes, gap / scale, noise));

        // 3. Run it without guidance, for the report only.
        let mut unguided = start;
        while !unguided.is_over() {
            unguided.step([]);
        }
        Ok((slopes, costs.as_flattened().iter().sum::<f64>() / (2 * PAIRS) as f64 - unguided.cost().max(1.0).ln()))
    };
    let episodes: Vec<(Vec<f32>, f64)> = seeds.par_iter().map(episode).collect::<Result<_>>()?;
    let (mut slopes, mut steps) = (vec![0.0; centre.len()], vec![0.0; centre.len()]);
    episodes.iter().for_each(|(part, _)| add_scaled(&mut slopes, 1.0, part));
    moments.descend(&mut steps, &slopes, rate);
    centre.iter_mut().zip(steps).zip(&spreads).for_each(|((value, step), spread)| *value += step * spread);
    set_pilot(weights, &centre);
    Ok((episodes.iter().map(|(_, ratio)| ratio).sum::<f64>() / episodes.len() as f64).exp())
}
