//! Whether a checkpoint belongs to a command.
//!
//! What the user changed makes it another run, which is refused. What we changed between releases does not: defaults,
//! embedded weights and new settings. The same command then goes on from the stored steps.

use serde_json::{Map, Value};
use sha2::{Digest, Sha256};

use crate::solver::settings::Settings;
use crate::support::digest::hex;
use crate::{Conditions, Instance};

/// Settings that say only when to stop or where to compute, and so may change between runs.
const FREE_SETTINGS: [&str; 3] = ["max_steps", "refine", "backend"];

/// Of the map, the tasks, the move model and any conditions. Stored checkpoints depend on exactly these bytes.
pub(super) fn instance_digest(instance: &Instance) -> String {
    let (grid, mut hasher) = (instance.grid(), Sha256::new());
    grid.size().iter().for_each(|side| hasher.update(side.to_le_bytes()));
    hasher.update([instance.model().count() as u8, instance.model().is_strict().into()]);
    (0..grid.cell_count() as u32).step_by(64).for_each(|cell| hasher.update(grid.free_bits(cell).to_le_bytes()));
    let coordinates = instance.tasks().iter().flat_map(|task| [task.start, task.goal]).flatten();
    coordinates.for_each(|coordinate| hasher.update(coordinate.to_le_bytes()));
    if instance.has_conditions() {
        let Conditions { departures, vanish, zones } = instance.conditions();
        hasher.update(serde_json::json!([departures, vanish, zones]).to_string());
    }
    hex(&hasher.finalize())
}

/// The settings that decide a plan.
pub(super) fn binding(settings: &Settings) -> Map<String, Value> {
    // Through text, so that numbers compare as they will after being read back.
    let text = serde_json::to_string(settings).unwrap_or_default();
    let mut all: Map<String, Value> = serde_json::from_str(&text).unwrap_or_default();
    all.retain(|name, _| !FREE_SETTINGS.contains(&name.as_str()));
    all
}

/// Some settings, beside the defaults of their release.
#[derive(Clone, Copy)]
pub(super) struct SettingsOfRelease<'a> {
    pub(super) given: &'a Map<String, Value>,
    pub(super) defaults: &'a Map<String, Value>,
}

/// Whether the settings are the same. The error names one that the user has changed.
pub(super) fn same_settings(then: SettingsOfRelease, now: SettingsOfRelease) -> Result<bool, String> {
    let mut is_same = true;
    for (name, value) in now.given {
        match then.given.get(name) {
            Some(old) if old == value => {}
            Some(old) if then.defaults.get(name) != Some(old) || now.defaults.get(name) != Some(value) => {
                return Err(format!("it was made with --{} {old}, not {value}", name.replace('_', "-")));
            }
            _ => is_same = false,
        }
    }
    Ok(is_same)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn only_what_the_user_changed_is_refused() {
        let check = |then: [Value; 2], now: [Value; 2]| {
            let [then, now] = [&then, &now].map(|[given, defaults]| SettingsOfRelease {
                given: given.as_object().unwrap(),
                defaults: defaults.as_object().unwrap(),
            });
            same_settings(then, now)
        };
        let top_k = |given: u32, default: u32| [json!({ "top_k": given }), json!({ "top_k": default })];
        assert_eq!(check(top_k(4, 4), top_k(4, 4)), Ok(true));
        assert_eq!(check(top_k(2, 4), top_k(2, 3)), Ok(true), "the flag was given both times");
        assert_eq!(check(top_k(4, 4), top_k(3, 3)), Ok(false), "the default has changed");
        assert_eq!(check([json!({}), json!({})], top_k(2, 3)), Ok(false), "the setting is new");
        assert_eq!(check(top_k(4, 4), top_k(2, 3)), Err("it was made with --top-k 4, not 2".into()));
        assert_eq!(check(top_k(2, 4), top_k(3, 3)), Err("it was made with --top-k 2, not 3".into()));
    }
}
