//! Training the network: the pilot, then the scorer, the gate and the steering head.

mod adam;
mod calibrate;
mod credit;
mod curriculum;
mod explore;
mod gate;
mod initial;
mod layouts;
mod lesson;
mod model;
mod recipe;
mod rollout;
mod state;
mod steer;
mod stream;
mod tape;
mod teacher;
#[cfg(test)]
mod tests;
mod validate;
mod window;

use std::path::{Path, PathBuf};

use rayon::prelude::*;
use safetensors::Dtype;
use serde_json::{Value, json};

use self::curriculum::Curriculum;
use self::lesson::{Lesson, Study};
use self::model::TrainingStage;
pub(crate) use self::recipe::Recipe;
use self::recipe::{Phase, PhasePlan};
use self::rollout::Rollout;
use self::state::TrainingState;
use self::steer::SteeringValidation;
use self::validate::{Advisers, Validation};
use crate::formats::write_atomically;
use crate::network::cpu::Cpu;
use crate::network::weights::Weights;
use crate::support::random::mix;
use crate::{Error, Result};

const STATE_FILE: &str = "training.state";
const METRICS_FILE: &str = "metrics.jsonl";
const WEIGHTS_FILE: &str = "weights.safetensors";
/// Releases 9de3494 and 9968862 stored these checksums of their embedded weights. The last is of the lifelong ones.
const EARLIER_EMBEDDED_CHECKSUMS: [u32; 3] = [0x6cfa_9e29, 0x7e6e_9cbb, 0x00cf_6b35];

/// The pilot's choices that are kept of an episode, and those in one step of Adam.
const PILOT_CHOICES: usize = 60_000;
const PILOT_BATCH: usize = 30_000;
/// The steps of the pilot and of the gate, in multiples of `--learning-rate`.
const PILOT_RATE: f32 = 10.0;
const GATE_RATE: f32 = 3.0;
/// A teacher's choices have far less noise, so fewer make a step.
const IMITATION_BATCH: usize = 1500;
/// Rounds between two validations.
const VALIDATE_EVERY: u32 = 100;
const VALIDATE_STEERING_EVERY: u32 = 25;
/// The scorer runs by default only if it saves this share of the pilot's cost. Validation scores every crowded agent, and a CPU run only a few.
const LEAST_SAVING: f64 = 0.01;

/// A training run in its folder.
pub(crate) struct Trainer {
    recipe: Recipe,
    curriculum: Curriculum,
    folder: PathBuf,
    state: TrainingState,
    /// Each is made when it is first needed.
    validation: Option<Validation>,
    steering_validation: Option<SteeringValidation>,
}

/// The share of the largest step that round `index` of `count` takes.
fn decay(index: u32, count: u32) -> f32 {
    1.0 - 0.9 * index as f32 / count as f32
}

/// With the checksums that a stored run may have of them, today's first. Only a file of the user's is checked, as a run goes on
/// when a release brings other embedded weights.
fn starting_weights(recipe: &Recipe) -> Result<(Weights, Vec<u32>)> {
    Ok(match &recipe.from {
        None => (initial::initial_weights(recipe.seed), vec![0]),
        Some(path) if path.as_os_str() == "embedded" => {
            let weights = Weights::from_bytes(recipe.method.embedded_weights(recipe.lifelong))?;
            (weights, [&[0], &EARLIER_EMBEDDED_CHECKSUMS[..]].concat())
        }
        Some(path) => {
            let weights = Weights::read(path)?.0;
            let checksums = weights.in_every_version()?.iter().map(|bytes| crc32fast::hash(bytes)).collect();
            (weights, checksums)
        }
    })
}

impl Trainer {
    /// Starts a run, or resumes the one in the folder.
    pub(crate) fn open(recipe: Recipe, folder: &Path) -> Result<Self> {
        recipe.validate()?;
        let curriculum = Curriculum::new(&recipe)?;
        let (weights, checksums) = starting_weights(&recipe)?;
        let with_maps = |checksum: u32| {
            let mut sum = crc32fast::Hasher::new_with_initial(checksum);
            curriculum.maps.iter().flat_map(|grid| grid.free_cells()).for_each(|cell| sum.update(&cell.to_le_bytes()));
            sum.finalize()
        };
        let inputs = Vec::from_iter(checksums.into_iter().map(with_maps));
        std::fs::create_dir_all(folder)
            .map_err(|cause| Error::input(format!("cannot make the folder: {cause}")).in_file(folder))?;
        let path = folder.join(STATE_FILE);
        if !path.exists() && [WEIGHTS_FILE, METRICS_FILE].iter().any(|name| folder.join(name).exists()) {
            return Err(Error::input("the folder holds results of another run")
                .in_file(folder)
                .with_hint("name a new folder"));
        }
        let (state, recipe) = TrainingState::new(&recipe, inputs[0], weights)?
            .or_resumed(&path, &inputs)
            .map_err(|error| error.in_file(&path))
            .map(|(state, stored)| (state, Recipe { ignore: recipe.ignore, ..stored }))?;
        let (curriculum, folder) = (Curriculum::new(&recipe)?, folder.to_owned());
        let trainer = Self { recipe, curriculum, folder, state, validation: None, steering_validation: None };
        trainer.save().map(|()| trainer)
    }

    /// Rounds finished, and rounds in all.
    pub(crate) fn progress(&self) -> (u32, u32) {
        (self.state.rounds(), self.recipe.phases().iter().map(|plan| plan.rounds).sum())
    }

    pub(crate) fn weights_path(&self) -> PathBuf {
        self.folder.join(WEIGHTS_FILE)
    }

    /// Runs the next round and saves everything. Returns a line about it for people.
    pub(crate) fn advance(&mut self) -> Result<String> {
        let (mut index, mut phases) = (self.progress().0, self.recipe.phases().into_iter());
        let plan = loop {
            let plan = phases.next().ok_or_else(|| Error::failure("training has no round left"))?;
            if index < plan.rounds {
                break plan;
            }
            index -= plan.rounds;
        };
        if index == 0 {
            (self.state.adam, self.validation, self.steering_validation) = Default::default();
        }
        self.curriculum.agents = plan.agents as usize;
        let PhasePlan { phase, episodes, .. } = plan;
        let (rate, is_last) = (plan.learning_rate * decay(index, plan.rounds), index + 1 == plan.rounds);
        let (mut line, mut metrics) = match phase {
            Phase::Pilot => self.tune_pilot(episodes, PILOT_RATE * rate),
            Phase::Window => self.imitate_windows(episodes, rate),
            Phase::Imitation => self.imitate(episodes, rate),
            Phase::Gate => self.train_gate(episodes, GATE_RATE * rate),
            Phase::Calibration => self.calibrate(episodes),
            Phase::Steering => {
                self.steer(episodes, rate, (index + 1).is_multiple_of(VALIDATE_STEERING_EVERY) || is_last)
            }
        }?;
        let (flow, is_due) = (!self.recipe.no_flow, (index + 1).is_multiple_of(VALIDATE_EVERY) || is_last);
        let advisers = match phase {
            Phase::Pilot | Phase::Window => Some(Advisers::Pilot),
            Phase::Imitation => Some(Advisers::Scorer { flow, is_gated: false }),
            Phase::Calibration => Some(Advisers::Scorer { flow, is_gated: true }),
            Phase::Gate | Phase::Steering => None,
        };
        if let Some(advisers) = advisers.filter(|_| is_due) {
            let ratio = self.validate(plan, advisers)?;
            (line, metrics["validation"]) =
                (format!("{line}; validation cost {ratio:.4} of guidance off"), json!(ratio));
            if phase == Phase::Calibration {
                let pilot = self.validate(plan, Advisers::Pilot)?;
                (line, metrics["pilot_validation"]) = (format!("{line}, and the pilot's {pilot:.4}"), json!(pilot));
                self.state.weights.is_scorer_idle = ratio > (1.0 - LEAST_SAVING) * pilot;
            }
        }
        metrics["round"] = json!(self.state.metrics.len());
        self.state.metrics.push(metrics.to_string());
        self.save().map(|()| line)
    }

    /// No two rounds share an episode, so every loss and the calibration are measured on unseen ones.
    fn seeds(&self, count: u32) -> Vec<u64> {
        let round = self.state.metrics.len() as u64;
        (0..count).map(|episode| mix(mix(self.recipe.seed) ^ round << 32 ^ u64::from(episode))).collect()
    }

    /// One episode in eight goes without the transport branch, so that `--no-flow` meets nothing new.
    fn rollout(&self, seed: u64) -> Result<Rollout> {
        let flow = !self.recipe.no_flow && !seed.is_multiple_of(8);
        Ok(Rollout::new(self.curriculum.draw(seed)?, &self.state.weights, flow))
    }

    fn validate(&mut self, plan: PhasePlan, advisers: Advisers) -> Result<f64> {
        // Every phase has the same episodes, so that their figures compare. Large populations get fewer.
        let typical = self.recipe.phases()[0];
        let episodes = (16 * typical.episodes * typical.agents).div_ceil(plan.agents);
        let fresh = || Validation::new(&self.curriculum, &self.state.weights, episodes);
        let validation = self.validation.take().map_or_else(fresh, Ok)?;
        self.validation.insert(validation).cost_ratio(&self.state.weights, advisers)
    }

    fn tune_pilot(&mut self, episodes: u32, rate: f32) -> Result<(String, Value)> {
        let seeds = self.seeds(episodes);
        let episode = |&seed: &u64| explore::explore(self.rollout(seed)?, PILOT_CHOICES, !seed);
        let lessons =
            seeds.par_iter().with_max_len(1).map(episode).collect::<Result<Vec<_>>>()?.into_iter().flatten().collect();
        let study = Study { stage: TrainingStage::Pilot, recipe: &self.recipe, rate, batch: PILOT_BATCH };
        let (losses, choices) = study.run(lessons, &mut self.state.weights, &mut self.state.adam, seeds[0]);
        Ok((
            format!("pilot: {choices} choices, entropy {:.3}", losses.entropy),
            json!({"phase": "pilot-tuning", "losses": losses, "trials": choices}),
        ))
    }

    fn imitate_windows(&mut self, episodes: u32, rate: f32) -> Result<(String, Value)> {
        let teach = |rollout: Rollout, _: &Weights, seed: u64| Ok(teacher::teach_by_windows(rollout, seed));
        self.learn_from(teach, "windows", TrainingStage::Pilot, episodes, rate)
    }

    fn imitate(&mut self, episodes: u32, rate: f32) -> Result<(String, Value)> {
        let teach =
            |rollout: Rollout, weights: &Weights, seed: u64| teacher::teach(rollout, &mut Cpu::new(weights), seed);
        self.learn_from(teach, "scorer", TrainingStage::Scorer, episodes, rate)
    }

    /// A teacher gives the lessons of an episode, and its own cost as a share of the pupil's.
    fn learn_from(
        &mut self,
        teach: impl Fn(Rollout, &Weights, u64) -> Result<(Vec<Lesson>, f64)> + Sync,
        phase: &str,
        stage: TrainingStage,
        episodes: u32,
        rate: f32,
    ) -> Result<(String, Value)> {
        let seeds = self.seeds(episodes);
        let episode = |&seed: &u64| teach(self.rollout(seed)?, &self.state.weights, !seed);
        let (lessons, shares): (Vec<_>, Vec<f64>) =
            seeds.par_iter().with_max_len(1).map(episode).collect::<Result<_>>()?;
        let teacher = shares.iter().sum::<f64>() / shares.len() as f64;
        let study = Study { stage, recipe: &self.recipe, rate, batch: IMITATION_BATCH };
        let (losses, choices) =
            study.run(lessons.into_iter().flatten().collect(), &mut self.state.weights, &mut self.state.adam, seeds[0]);
        let line = format!(
            "{phase}: loss {:.4} on {choices} choices of a teacher that costs {teacher:.3} as much",
            losses.teacher
        );
        Ok((line, json!({"phase": phase, "losses": losses, "trials": choices, "teacher_cost_ratio": teacher})))
    }

    fn train_gate(&mut self, episodes: u32, rate: f32) -> Result<(String, Value)> {
        let (seeds, TrainingState { weights, adam, .. }) = (self.seeds(episodes), &mut self.state);
        let (loss, groups) = gate::round(weights, adam, &self.curriculum, &seeds, &self.recipe, rate)?;
        Ok((
            format!("gate: loss {loss:.3} on {groups} groups"),
            json!({"phase": "gate", "loss": loss, "groups": groups}),
        ))
    }

    fn calibrate(&mut self, episodes: u32) -> Result<(String, Value)> {
        let (recipe, curriculum) = (&self.recipe, &self.curriculum);
        let (seeds, weights) = (self.seeds(2 * episodes), &mut self.state.weights);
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
        Ok((line, json!({"phase": "calibration", "gate": report})))
    }

    fn steer(&mut self, episodes: u32, rate: f32, validates: bool) -> Result<(String, Value)> {
        let (seeds, TrainingState { weights, adam, .. }) = (self.seeds(episodes), &mut self.state);
        steer::wake_hidden_units(weights, self.recipe.seed);
        let runs = steer::round(weights, adam, &self.curriculum, &seeds, rate)?;
        let (mut line, mut metrics) = (format!("steering: {runs} runs"), json!({"phase": "steering", "runs": runs}));
        if validates {
            let fresh = || SteeringValidation::new(&self.curriculum, weights, 12 * episodes);
            let validation = self.steering_validation.take().map_or_else(fresh, Ok)?;
            let ratio = self.steering_validation.insert(validation).cost_ratio(weights)?;
            (line, metrics["validation"]) =
                (format!("{line}; validation cost {ratio:.4} of the pilot's"), json!(ratio));
        }
        Ok((line, metrics))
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
