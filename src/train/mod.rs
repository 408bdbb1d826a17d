//! Training the network: the pilot on whole runs, then the paper's two stages, then the gate's calibration.

mod adam;
mod calibrate;
mod curriculum;
mod evolve;
mod gate;
mod model;
mod recipe;
mod rollout;
mod scorer;
mod state;
mod tape;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};

use safetensors::Dtype;
use serde_json::json;

use self::curriculum::Curriculum;
pub(crate) use self::recipe::Recipe;
use self::state::TrainingState;
use crate::formats::write_atomically;
use crate::network::weights::Weights;
use crate::support::random::mix;
use crate::{Error, Result};

const STATE_FILE: &str = "training.state";
const METRICS_FILE: &str = "metrics.jsonl";
const WEIGHTS_FILE: &str = "weights.safetensors";
/// The evolution strategy's largest step, in spreads of its samples.
const EVOLUTION_RATE: f32 = 0.35;

/// A training run in its folder.
pub(crate) struct Trainer {
    recipe: Recipe,
    curriculum: Curriculum,
    folder: PathBuf,
    state: TrainingState,
}

/// The share of the largest step that round `index` of `count` takes.
fn decay(index: u32, count: u32) -> f32 {
    1.0 - 0.9 * index as f32 / count as f32
}

impl Trainer {
    /// Starts a run, or resumes the one in the folder.
    pub(crate) fn open(recipe: Recipe, folder: &Path) -> Result<Self> {
        recipe.validate()?;
        let curriculum = Curriculum::new(&recipe)?;
        let weights = match &recipe.from {
            None => evolve::initial_weights(recipe.seed),
            Some(path) if path.as_os_str() == "embedded" => Weights::embedded()?,
            Some(path) => Weights::read(path)?.0,
        };
        let mut inputs = crc32fast::Hasher::new();
        if recipe.from.is_some() {
            inputs.update(&weights.to_bytes(Dtype::F32)?);
        }
        curriculum.maps.iter().flat_map(|grid| grid.free_cells()).for_each(|cell| inputs.update(&cell.to_le_bytes()));
        std::fs::create_dir_all(folder)
            .map_err(|cause| Error::input(format!("cannot make the folder: {cause}")).in_file(folder))?;
        let path = folder.join(STATE_FILE);
        if !path.exists() && [WEIGHTS_FILE, METRICS_FILE].iter().any(|name| folder.join(name).exists()) {
            return Err(Error::input("the folder holds results of another run")
                .in_file(folder)
                .with_hint("name a new folder"));
        }
        let state = TrainingState::new(&recipe, inputs.finalize(), weights)?
            .or_resumed(&path)
            .map_err(|error| error.in_file(&path))?;
        let trainer = Self { recipe, curriculum, folder: folder.to_owned(), state };
        trainer.save().map(|()| trainer)
    }

    /// Rounds finished, and rounds in all. Calibration is one, and follows any training of the gate.
    pub(crate) fn progress(&self) -> (u32, u32) {
        let Recipe { generations, scorer_rounds, gate_rounds, .. } = self.recipe;
        (self.state.metrics.len() as u32, generations + scorer_rounds + gate_rounds + gate_rounds.min(1))
    }

    pub(crate) fn weights_path(&self) -> PathBuf {
        self.folder.join(WEIGHTS_FILE)
    }

    /// Runs the next round and saves everything. Returns a line about it for people.
    pub(crate) fn advance(&mut self) -> Result<String> {
        let (recipe, curriculum, (done, _)) = (&self.recipe, &self.curriculum, self.progress());
        let TrainingState { weights, moments, adam, .. } = &mut self.state;
        // No two rounds share an episode, so every loss and the calibration are measured on unseen ones.
        let seeds = |count: u32| -> Vec<u64> {
            (0..count).map(|episode| mix(mix(recipe.seed) ^ u64::from(done) << 32 ^ u64::from(episode))).collect()
        };
        let (scorer_start, gate_start) = (recipe.generations, recipe.generations + recipe.scorer_rounds);
        let (line, metrics) = if done < scorer_start {
            let rate = EVOLUTION_RATE * decay(done, recipe.generations) * if recipe.from.is_some() { 0.4 } else { 1.0 };
            let ratio = evolve::generation(weights, moments, curriculum, &seeds(recipe.episodes), rate)?;
            (
                format!("pilot: cost {ratio:.3} of guidance off"),
                json!({"phase": "pilot", "round": done, "cost_ratio": ratio}),
            )
        } else if done < gate_start {
            let rate = recipe.learning_rate * decay(done - scorer_start, recipe.scorer_rounds);
            let (losses, trials) = scorer::round(weights, adam, curriculum, &seeds(recipe.episodes), recipe, rate)?;
            let line = format!(
                "scorer: gap to the pilot {:.4}, waiting error {:.3}, {trials} trials",
                losses.teacher, losses.waiting
            );
            (line, json!({"phase": "scorer", "round": done, "losses": losses, "trials": trials}))
        } else if done < gate_start + recipe.gate_rounds {
            let rate = 3.0 * recipe.learning_rate * decay(done - gate_start, recipe.gate_rounds);
            let (loss, groups) = gate::round(weights, adam, curriculum, &seeds(recipe.episodes), recipe, rate)?;
            (
                format!("gate: loss {loss:.3} on {groups} groups"),
                json!({"phase": "gate", "round": done, "loss": loss, "groups": groups}),
            )
        } else {
            let episodes = recipe.episodes * recipe.gate_rounds.div_ceil(6).min(8);
            let seeds = seeds(2 * episodes);
            let (held_out, test) = seeds.split_at(episodes as usize);
            calibrate::calibrate(weights, &gate::collect(weights, curriculum, held_out, recipe)?);
            let report = calibrate::report(weights, &gate::collect(weights, curriculum, test, recipe)?);
            let line = format!(
                "calibration: threshold {:.3} admits {:.1}% of {} unseen groups, calibration error {:.3}",
                report.threshold,
                100.0 * report.acceptance,
                report.groups,
                report.calibration_error
            );
            (line, json!({"phase": "calibration", "round": done, "gate": report}))
        };
        self.state.metrics.push(metrics.to_string());
        self.save().map(|()| line)
    }

    /// The state goes first: the other two files follow from it.
    fn save(&self) -> Result<()> {
        let bytes = self.state.weights.to_bytes(Dtype::F16)?;
        Weights::from_bytes(&bytes).map_err(|cause| {
            Error::failure(format!("training has diverged: {cause}"))
                .with_hint("the folder holds the round before; lower --learning-rate")
        })?;
        self.state.write(&self.folder.join(STATE_FILE))?;
        write_atomically(&self.weights_path(), |out| out.write_all(&bytes))?;
        write_atomically(&self.folder.join(METRICS_FILE), |out| {
            self.state.metrics.iter().try_for_each(|line| writeln!(out, "{line}"))
        })
    }
}
