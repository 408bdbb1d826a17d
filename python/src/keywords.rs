//! Keyword arguments as the library's typed options. Each has the name of a field, so a new setting needs nothing here.

use std::path::PathBuf;

use guardpibt::{
    Conditions, Format, Grid, Heat, InputOptions, MapChoice, MapFrame, MoveChoice, Options, ZoneText, read_zones,
};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};

/// Those of `solve` and a stepper.
#[derive(Deserialize)]
pub(crate) struct Planning {
    pub(crate) threads: Option<u16>,
    #[serde(flatten)]
    pub(crate) options: Options,
}

/// Those that name an instance.
#[derive(Deserialize)]
pub(crate) struct Loading {
    pub(crate) seed: Option<u64>,
    #[serde(flatten)]
    pub(crate) input: InputOptions,
}

/// Those of an instance that is made from arrays.
#[derive(Deserialize)]
pub(crate) struct Building {
    #[serde(default)]
    vanish: bool,
    zone_file: Option<PathBuf>,
    #[serde(default)]
    zones: Vec<ZoneText>,
    #[serde(flatten)]
    pub(crate) moves: MoveChoice,
    #[serde(flatten)]
    pub(crate) units: MapChoice,
}

impl Building {
    /// With a frame, the zones that are not in a file are in its metres and seconds.
    pub(crate) fn conditions(
        &self,
        grid: &Grid,
        frame: Option<&MapFrame>,
        departures: Option<Vec<u32>>,
    ) -> guardpibt::Result<Conditions> {
        let mut conditions = Conditions::default();
        (conditions.departures, conditions.vanish) = (departures, self.vanish);
        conditions.zones = match &self.zone_file {
            Some(path) => read_zones(path, grid, frame)?,
            None => self.zones.iter().map(|zone| zone.to_zone(grid, frame)).collect::<Result<_, _>>()?,
        };
        Ok(conditions)
    }
}

/// Those of a plan's file.
#[derive(Deserialize)]
pub(crate) struct Saving {
    pub(crate) format: Option<Format>,
}

/// Those of a heat map.
#[derive(Deserialize)]
pub(crate) struct Counting {
    pub(crate) heat: Heat,
}

/// Reads a JSON object of keywords. An error names the keyword at fault.
pub(crate) fn typed<T: DeserializeOwned>(keywords: &str) -> PyResult<T> {
    let refuse = |cause: serde_json::Error| PyValueError::new_err(cause.to_string());
    let keywords: Map<String, Value> = serde_json::from_str(keywords).map_err(refuse)?;
    for (name, value) in &keywords {
        let read = |value: &Value| T::deserialize(json!({ name: value }));
        // Serde cannot refuse unknown keys of flattened structs. But only an unknown key takes a value that fits no field.
        if read(&json!([[{}]])).is_ok() {
            return Err(PyValueError::new_err(format!("this call has no option `{name}`")));
        }
        read(value).map_err(|cause| PyValueError::new_err(format!("{name}: {cause}")))?;
    }
    T::deserialize(Value::Object(keywords)).map_err(refuse)
}
