//! A training run between two of its rounds, as it is kept on disk.

use std::collections::BTreeMap;
use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::adam::{Adam, Moments};
use super::recipe::Recipe;
use crate::formats::write_atomically;
use crate::network::weights::Weights;
use crate::{Error, Result};

/// The file is this, the version in one byte, the CRC-32 of the rest, and a [`TrainingRecord`] as postcard.
const MAGIC: &[u8] = b"guardpibt-training";
const VERSION: u8 = 1;

pub(super) struct TrainingState {
    /// The recipe as JSON, so that a later release can add to it.
    recipe: String,
    /// A CRC-32 of the starting weights and the maps.
    inputs: u32,
    /// One line of JSON for each finished round.
    pub(super) metrics: Vec<String>,
    pub(super) weights: Weights,
    pub(super) adam: Adam,
}

/// Version 1 of the file. Postcard stores fields in order and without names, so any change here is a new version.
#[derive(Serialize, Deserialize)]
struct TrainingRecord {
    recipe: String,
    inputs: u32,
    metrics: Vec<String>,
    /// A safetensors file in f32.
    weights: Vec<u8>,
    /// Of a phase that is gone. It is written empty.
    retired: MomentsRecord,
    /// By tensor.
    adam: BTreeMap<String, MomentsRecord>,
}

#[derive(Serialize, Deserialize)]
struct MomentsRecord {
    steps: i32,
    mean: Vec<f32>,
    square: Vec<f32>,
}

impl From<Moments> for MomentsRecord {
    fn from(Moments { steps, mean, square }: Moments) -> Self {
        Self { steps, mean, square }
    }
}

impl From<MomentsRecord> for Moments {
    fn from(MomentsRecord { steps, mean, square }: MomentsRecord) -> Self {
        Self { steps, mean, square }
    }
}

/// Gives the recipe of an earlier release today's keys, with the values that were then in force.
fn upgrade(recipe: &mut Map<String, Value>) {
    for key in ["window_rounds", "steering_rounds", "large_steering_rounds"] {
        recipe.entry(key).or_insert(0.into());
    }
    recipe.entry("method").or_insert("tuned".into());
    let Some(generations) = recipe.remove("generations").and_then(|count| count.as_u64()) else { return };
    let pilot_rounds = if recipe.remove("tuning_rounds").is_some() { 2 * generations } else { 0 };
    let cuts_corners = recipe.get("strict_diagonals") != Some(&true.into());
    for (key, value) in
        [("pilot_rounds", pilot_rounds.into()), ("large_rounds", 0.into()), ("cut_corners", cuts_corners.into())]
    {
        if recipe.get(key).is_none_or(Value::is_null) {
            recipe.insert(key.into(), value);
        }
    }
}

impl TrainingState {
    pub(super) fn new(recipe: &Recipe, inputs: u32, weights: Weights) -> Result<Self> {
        let recipe = serde_json::to_string(recipe)
            .map_err(|cause| Error::input(format!("cannot record the recipe: {cause}")))?;
        Ok(Self { recipe, inputs, metrics: Vec::new(), weights, adam: Adam::default() })
    }

    pub(super) fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let damaged = || Error::input("the training state is damaged").with_hint("delete it to start again");
        let (&[version, checksum @ ..], body) =
            bytes.strip_prefix(MAGIC).and_then(<[u8]>::split_first_chunk::<5>).ok_or_else(damaged)?;
        if version != VERSION {
            return Err(Error::input(format!(
                "the training state has version {version}, and this build reads {VERSION}"
            )));
        }
        let whole = u32::from_le_bytes(checksum) == crc32fast::hash(body);
        let TrainingRecord { recipe, inputs, metrics, weights, adam, .. } =
            whole.then(|| postcard::from_bytes(body).ok()).flatten().ok_or_else(damaged)?;
        let adam = Adam(adam.into_iter().map(|(name, moments)| (name, moments.into())).collect());
        let weights = Weights::from_bytes(&weights).map_err(|_| damaged())?;
        let mut recipe: Map<String, Value> = serde_json::from_str(&recipe).map_err(|_| damaged())?;
        upgrade(&mut recipe);
        let mut state = Self { recipe: Value::from(recipe).to_string(), inputs, metrics, weights, adam };
        state.widen_moments();
        Ok(state)
    }

    /// The state in a file if there is one, and otherwise this fresh one, with the recipe in force. A length, size or rate
    /// that the command leaves out is the stored one, and a state of another run is refused.
    /// `inputs` has each checksum that these inputs have had in some release.
    pub(super) fn or_resumed(self, path: &Path, inputs: &[u32]) -> Result<(Self, Recipe)> {
        let read = |state: &Self| serde_json::from_str::<Map<String, Value>>(&state.recipe).unwrap_or_default();
        let mut recipe = read(&self);
        let state = match std::fs::read(path) {
            Ok(bytes) => Self::from_bytes(&bytes)?,
            Err(cause) if cause.kind() == std::io::ErrorKind::NotFound => self,
            Err(cause) => return Err(Error::input(format!("cannot read the training state: {cause}"))),
        };
        let refuse = |difference: &str| {
            Error::input(format!("this run was started with {difference}"))
                .with_hint("repeat its command to resume it, or name another folder")
        };
        for (key, stored) in read(&state) {
            let is_left_out = |given: &Value| given.is_null() || key == "cut_corners" && given == false;
            if recipe.insert(key.clone(), stored.clone()).is_some_and(|given| given != stored && !is_left_out(&given)) {
                return Err(refuse(&format!("--{} {stored}", key.replace('_', "-"))));
            }
        }
        if !inputs.contains(&state.inputs) {
            return Err(refuse("other maps or starting weights"));
        }
        Ok((state, serde_json::from_value(recipe.into()).map_err(Error::failure)?))
    }

    /// Weights of version 1 gain columns when they are read, and so must the running means of their gradients.
    fn widen_moments(&mut self) {
        for (name, Moments { mean, square, .. }) in &mut self.adam.0 {
            if self.weights.tensors.get(name).is_some_and(|tensor| tensor.values.len() > mean.len()) {
                [*mean, *square] = [&*mean, &*square].map(|values| self.weights.widened_from_v1(name, values));
            }
        }
    }

    /// The finished rounds, but for those of phases that are gone.
    pub(super) fn rounds(&self) -> u32 {
        let is_retired =
            |line: &str| [r#""phase":"pilot""#, r#""phase":"tuning""#].iter().any(|key| line.contains(key));
        self.metrics.iter().filter(|line| !is_retired(line)).count() as u32
    }

    pub(super) fn to_bytes(&self) -> Result<Vec<u8>> {
        let record = TrainingRecord {
            recipe: self.recipe.clone(),
            inputs: self.inputs,
            metrics: self.metrics.clone(),
            weights: self.weights.to_bytes(safetensors::Dtype::F32)?,
            retired: Moments::default().into(),
            adam: self.adam.0.iter().map(|(name, moments)| (name.clone(), moments.clone().into())).collect(),
        };
        let body = postcard::to_stdvec(&record).map_err(Error::failure)?;
        Ok([MAGIC, &[VERSION], &crc32fast::hash(&body).to_le_bytes(), &body].concat())
    }

    pub(super) fn write(&self, path: &Path) -> Result<()> {
        let bytes = self.to_bytes()?;
        write_atomically(path, |out| out.write_all(&bytes))
    }
}
