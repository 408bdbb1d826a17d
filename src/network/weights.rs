//! The network's tensors in a safetensors file.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use half::f16;
use safetensors::{Dtype, SafeTensors};

use super::shape::{
    AGENT_FEATURES, CANDIDATE_FEATURES, DELAY_FEATURES, EDGE_FEATURES, FEED_FORWARD, FLOW_BIASES, HEADS, HIDDEN,
    INTENTION_FEATURES, LOCAL_LAYERS, MACRO_GRID, NEIGHBOURS, PASSAGE_FEATURES, RADIUS, REGION_FEATURES,
    STEERING_INPUTS, STEERING_UNITS, TOKEN_FEATURES, TOLL_FACTORS,
};
use crate::support::random::Random;
use crate::world::Move;
use crate::{Error, Result};

pub(crate) const EMBEDDED: &[u8] = include_bytes!("../../weights/guardpibt.safetensors");
/// For runs whose goals keep changing.
pub(crate) const EMBEDDED_LIFELONG: &[u8] = include_bytes!("../../weights/lifelong.safetensors");
pub(crate) const EMBEDDED_PAPER: &[u8] = include_bytes!("../../weights/paper.safetensors");
/// A hundred times any file of this shape, so that a wrong path cannot fill the memory.
const MAX_FILE_BYTES: u64 = 64 << 20;
const FORMAT: &str = "guardpibt-weights";
const VERSION: u32 = 3;
/// What version 1 had fewer of. It had no intentions at all.
const V1_CANDIDATE_FEATURES: usize = 32;
const V1_TOKEN_FEATURES: usize = 13;

/// Those of the steering head, each with its `[rows, columns]`.
pub(crate) const STEERING_TENSORS: [(&str, [usize; 2]); 5] = [
    ("steer.region.weight", [TOLL_FACTORS, REGION_FEATURES]),
    ("steer.attention.weight", [1, PASSAGE_FEATURES]),
    ("steer.hidden.weight", [STEERING_UNITS, STEERING_INPUTS]),
    ("steer.direct.weight", [1, STEERING_INPUTS]),
    ("steer.out.weight", [1, STEERING_UNITS]),
];

/// A tensor's columns in a version of the file. Features and heads were only added, so zeros in the other columns give the same network.
fn columns_in(version: u32, name: &str, columns: usize) -> usize {
    match name {
        _ if version < 3 && name.starts_with("steer.") => 0,
        _ if version > 1 => columns,
        "intention.weight" | "rest.state.weight" | "rest.state.bias" | "rest.routes.weight" => 0,
        "token.weight" => V1_TOKEN_FEATURES,
        "score.candidate.weight" | "score.direct.weight" => V1_CANDIDATE_FEATURES,
        _ => columns,
    }
}

/// Every tensor's name and `[rows, columns]`. A `.weight` maps its columns to its rows.
pub(crate) fn layout() -> Vec<(String, [usize; 2])> {
    let mut tensors = Vec::new();
    let mut add = |name: &str, rows: usize, columns: usize, biased: bool| {
        tensors.push((format!("{name}.weight"), [rows, columns]));
        if biased {
            tensors.push((format!("{name}.bias"), [1, rows]));
        }
    };
    add("agent", HIDDEN, AGENT_FEATURES, true);
    add("delay", HIDDEN, DELAY_FEATURES, false);
    add("intention", HIDDEN, INTENTION_FEATURES, false);
    add("token", HIDDEN, TOKEN_FEATURES, true);
    for layer in ["local0", "local1", "tokens"] {
        for part in ["query", "key", "value"] {
            add(&format!("{layer}.{part}"), HIDDEN, HIDDEN, false);
        }
        if layer != "tokens" {
            add(&format!("{layer}.edge_key"), HIDDEN, EDGE_FEATURES, false);
            add(&format!("{layer}.edge_value"), HIDDEN, EDGE_FEATURES, false);
        }
        add(&format!("{layer}.up"), FEED_FORWARD, HIDDEN, true);
        add(&format!("{layer}.down"), HIDDEN, FEED_FORWARD, true);
        add(&format!("{layer}.norm"), HIDDEN, 1, true);
    }
    add("velocity", 3, HIDDEN, true);
    for part in ["query", "key", "value"] {
        add(&format!("flow.{part}"), HIDDEN, HIDDEN, false);
    }
    add("flow.geometry", HEADS, FLOW_BIASES, false);
    add("fusion", HIDDEN, 2 * HIDDEN, true);
    add("fusion.norm", HIDDEN, 1, true);
    add("score.action", Move::COUNT, HIDDEN, true);
    add("score.candidate", HIDDEN, CANDIDATE_FEATURES, true);
    add("score.query", HIDDEN, HIDDEN, false);
    add("score.out", 1, HIDDEN, false);
    add("score.direct", 1, CANDIDATE_FEATURES, false);
    add("score.alignment", 1, 1, false);
    add("waiting.selected", 1, HIDDEN, true);
    add("waiting.candidate", 1, HIDDEN, false);
    add("gate.base", 1, HIDDEN, true);
    add("gate.query", HIDDEN, HIDDEN, false);
    add("gate.out", 1, HIDDEN, false);
    // No network reads these. They came with version 2 of the file, and training states hold a checksum that covers them.
    add("rest.state", 1, HIDDEN, true);
    add("rest.routes", 1, 8, false);
    tensors.extend(STEERING_TENSORS.map(|(name, shape)| (name.to_owned(), shape)));
    tensors
}

/// What a file must state about the network, so that one made for another shape is refused.
fn shape(version: u32) -> String {
    let candidate_features = if version == 1 { V1_CANDIDATE_FEATURES } else { CANDIDATE_FEATURES };
    let [x, y, z] = MACRO_GRID;
    format!(
        "hidden={HIDDEN} heads={HEADS} feed_forward={FEED_FORWARD} local_layers={LOCAL_LAYERS} neighbours={NEIGHBOURS} \
         radius={RADIUS} macro_grid={x}x{y}x{z} candidate_features={candidate_features}"
    )
}

/// A row-major matrix.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Tensor {
    pub(crate) rows: usize,
    pub(crate) columns: usize,
    pub(crate) values: Vec<f32>,
}

/// A complete, finite set of tensors.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Weights {
    /// By the names of [`layout`].
    pub(crate) tensors: BTreeMap<String, Tensor>,
    /// The gate's threshold, as calibrated for these tensors.
    pub(crate) threshold: f32,
    /// Whether training found that the scorer and the gate save next to nothing over the pilot. They then run only on request.
    pub(crate) is_scorer_idle: bool,
}

impl Weights {
    /// Untrained weights in which every tensor matters. Each value is exact in f16.
    pub(crate) fn random(seed: u64) -> Self {
        let mut random = Random::new(seed);
        let tensor = |(name, [rows, columns]): (String, [usize; 2])| {
            let (mean, spread) =
                if name.ends_with("norm.weight") { (1.0, 0.1) } else { (0.0, (columns as f32).powf(-0.5)) };
            let values = (0..rows * columns).map(|_| f16::from_f32(mean + spread * random.normal()).to_f32()).collect();
            (name, Tensor { rows, columns, values })
        };
        Self { tensors: layout().into_iter().map(tensor).collect(), threshold: 0.5, is_scorer_idle: false }
    }

    /// The tensor of a name from [`layout`].
    pub(crate) fn get(&self, name: &str) -> &Tensor {
        &self.tensors[name]
    }

    /// The weights that ship in the binary.
    pub(crate) fn embedded() -> Result<Self> {
        Self::from_bytes(EMBEDDED)
    }

    /// The weights in a file, and its bytes.
    pub(crate) fn read(path: &Path) -> Result<(Self, Vec<u8>)> {
        let mut bytes = Vec::new();
        let read = File::open(path).and_then(|file| file.take(MAX_FILE_BYTES).read_to_end(&mut bytes));
        read.map_err(|cause| Error::input(format!("cannot read the weights: {cause}")).in_file(path))?;
        Ok((Self::from_bytes(&bytes).map_err(|error| error.in_file(path))?, bytes))
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let damaged = |cause| Error::input(format!("not a whole safetensors file: {cause}"));
        let (_, header) = SafeTensors::read_metadata(bytes).map_err(damaged)?;
        let metadata = header.metadata().clone().unwrap_or_default();
        let stated = |key: &str| metadata.get(key).map_or("", String::as_str);
        let version =
            stated("version").parse().ok().filter(|version| (1..VERSION).contains(version)).unwrap_or(VERSION);
        for (key, expected) in [("format", FORMAT), ("version", &version.to_string()), ("shape", &shape(version))] {
            if stated(key) != expected {
                return Err(Error::input(format!(
                    "the weights' {key} is {:?}, and this build reads {expected:?}",
                    stated(key)
                ))
                .with_hint("`guardpibt train` writes weights that fit"));
            }
        }
        let threshold = stated("threshold").parse().ok().filter(|threshold| (0.0..=1.0).contains(threshold));
        let threshold = threshold.ok_or_else(|| Error::input("the weights' threshold is not a number from 0 to 1"))?;
        let file = SafeTensors::deserialize(bytes).map_err(damaged)?;
        let read = |(name, [rows, columns]): (String, [usize; 2])| {
            let stored = columns_in(version, &name, columns);
            let values = if stored == 0 { Ok(Vec::new()) } else { read_values(&file, &name, [rows, stored]) };
            let values = values.map_err(|cause| Error::input(format!("the tensor {name} {cause}")))?;
            Ok((name, Tensor { rows, columns, values: widened(&values, [rows, stored], columns) }))
        };
        Ok(Self {
            tensors: layout().into_iter().map(read).collect::<Result<_>>()?,
            threshold,
            is_scorer_idle: stated("scorer") == "idle",
        })
    }

    /// The same weights with no steering head.
    #[cfg(any(feature = "cli", test))]
    pub(crate) fn without_steering(&self) -> Self {
        let mut weights = self.clone();
        let head = weights.tensors.iter_mut().filter(|(name, _)| name.starts_with("steer."));
        head.for_each(|(_, tensor)| tensor.values.fill(0.0));
        weights
    }

    /// The file in f32 in each version, newest first, without all that came later. Training states hold a checksum of it.
    #[cfg(feature = "cli")]
    pub(crate) fn in_every_version(&self) -> Result<Vec<Vec<u8>>> {
        (1..=VERSION).rev().map(|version| self.in_version(version)).collect()
    }

    #[cfg(feature = "cli")]
    fn in_version(&self, version: u32) -> Result<Vec<u8>> {
        let narrowed = |(name, Tensor { rows, columns, values }): (&String, &Tensor)| {
            let kept = columns_in(version, name, *columns);
            let values = values.chunks(*columns).flat_map(|row| &row[..kept]).copied().collect();
            (kept > 0).then(|| (name.clone(), Tensor { rows: *rows, columns: kept, values }))
        };
        let narrow = Self { tensors: self.tensors.iter().filter_map(narrowed).collect(), ..*self };
        narrow.encode(Dtype::F32, version)
    }

    /// Numbers that were laid out like the first rows of a tensor in version 1, with zeros in the later columns.
    #[cfg(feature = "cli")]
    pub(crate) fn widened_from_v1(&self, name: &str, values: &[f32]) -> Vec<f32> {
        let columns = self.get(name).columns;
        let stored = columns_in(1, name, columns).clamp(1, values.len().max(1));
        if stored == columns_in(1, name, columns) {
            widened(values, [values.len() / stored, stored], columns)
        } else {
            values.to_vec()
        }
    }

    /// The file's bytes, with the tensors in f16 or f32.
    #[cfg(any(feature = "cli", test))]
    pub(crate) fn to_bytes(&self, dtype: Dtype) -> Result<Vec<u8>> {
        self.encode(dtype, VERSION)
    }

    #[cfg(any(feature = "cli", test))]
    fn encode(&self, dtype: Dtype, version: u32) -> Result<Vec<u8>> {
        use serde_json::json;
        let encode = |tensor: &Tensor| -> Vec<u8> {
            match dtype {
                Dtype::F16 => tensor.values.iter().flat_map(|&value| f16::from_f32(value).to_le_bytes()).collect(),
                _ => tensor.values.iter().flat_map(|value| value.to_le_bytes()).collect(),
            }
        };
        // The header is written here because the safetensors crate orders metadata differently in every process.
        let mut metadata = json!({"format": FORMAT, "version": version.to_string(), "shape": shape(version), "threshold": self.threshold.to_string()});
        if self.is_scorer_idle {
            metadata["scorer"] = json!("idle");
        }
        let (mut header, mut data) = (json!({"__metadata__": metadata}), Vec::new());
        for (name, tensor) in &self.tensors {
            let start = data.len();
            data.extend(encode(tensor));
            header[name] =
                json!({"dtype": dtype, "shape": [tensor.rows, tensor.columns], "data_offsets": [start, data.len()]});
        }
        let mut header = serde_json::to_vec(&header).map_err(Error::failure)?;
        header.resize(header.len().next_multiple_of(8), b' ');
        Ok([&(header.len() as u64).to_le_bytes()[..], &header, &data].concat())
    }
}

/// A matrix with zeros added to each row.
fn widened(values: &[f32], [rows, stored]: [usize; 2], columns: usize) -> Vec<f32> {
    let row = |row: usize| values[row * stored..][..stored].iter().copied().chain(std::iter::repeat(0.0)).take(columns);
    (0..rows).flat_map(row).collect()
}

fn read_values(file: &SafeTensors, name: &str, [rows, columns]: [usize; 2]) -> Result<Vec<f32>, String> {
    let view = file.tensor(name).map_err(|_| "is missing".to_owned())?;
    if view.shape() != [rows, columns] {
        return Err(format!("has shape {:?}, not {:?}", view.shape(), [rows, columns]));
    }
    let values: Vec<f32> = match view.dtype() {
        Dtype::F16 => view.data().as_chunks().0.iter().map(|&bytes| f16::from_le_bytes(bytes).to_f32()).collect(),
        Dtype::F32 => view.data().as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect(),
        other => return Err(format!("is {other:?}, not F16 or F32")),
    };
    // The GPU stores every weight in f16, so a larger value would be infinite there.
    match values.iter().find(|value| !f16::from_f32(**value).is_finite()) {
        Some(value) => Err(format!("holds {value}, which is not a finite number in the range of f16")),
        None => Ok(values),
    }
}
