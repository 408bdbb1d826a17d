//! Keys and columns that no reader knows. One that could change the problem is refused, and any other is reported.

use super::task_list::TaskList;
use crate::formats::text::quote;
use crate::formats::yaml::{NodeKind, Yaml};
use crate::{Error, Result};

/// Words that mark a key as a label, whatever else it names.
const LABELS: &str = "name id label title description comment comments note notes tag tags author color colour font \
                      meta metadata version statistics schedule";

/// What we do not model, with the beginnings of the words that ask for it.
const UNSUPPORTED: [(&str, &str); 8] = [
    ("moving obstacles are not supported", "dynamic moving"),
    ("graphs are not supported, only grids", "roadmap graph edge vertex vertices node"),
    ("goal assignment is not supported", "potential assign"),
    ("an agent fills exactly one cell", "radius radii diameter footprint shape size clearance"),
    ("turning is not supported", "heading orientation yaw theta angle turn rotation direction facing"),
    (TIMING, "speed velocit accel kinemat delay release depart deadline"),
    ("an agent has one start and one goal", "waypoint via goals targets pickup dropoff deliver tasks"),
    (
        "the only obstacles are the blocked cells of the map",
        "obstacle walls block forbid keepout restrict zone constraint oneway barrier",
    ),
];
const TIMING: &str = "all agents start at once and have one speed";
/// Beside one of these, the word `time` limits when an agent may move.
const TIMED: &str = "start goal arrival ready due end service dwell window";
/// The keys for which 1 is what we do anyway.
const ONE_IS_NEUTRAL: &str = "size diameter speed velocity";

/// In lower case. `maxSpeed`, `max_speed` and `Max speed` have the same words.
fn words(key: &str) -> Vec<String> {
    let (mut spaced, mut last) = (String::new(), ' ');
    for symbol in key.chars() {
        spaced.extend((symbol.is_uppercase() && last.is_lowercase()).then_some(' '));
        spaced.extend(if symbol.is_alphabetic() { symbol } else { ' ' }.to_lowercase());
        last = symbol;
    }
    spaced.split_whitespace().map(String::from).collect()
}

fn has_word(key: &str, list: &str) -> bool {
    words(key).iter().any(|word| list.split_whitespace().any(|known| known == word))
}

fn is_label(key: &str) -> bool {
    has_word(key, LABELS)
}

/// Why a key cannot be honoured, if its name says that it changes the problem.
pub(in crate::formats) fn objection(key: &str) -> Option<&'static str> {
    let words = words(key);
    let is_named = |stems: &str| stems.split_whitespace().any(|stem| words.iter().any(|word| word.starts_with(stem)));
    let by_stem = UNSUPPORTED.iter().find(|(_, stems)| is_named(stems)).map(|&(reason, _)| reason);
    let by_time = (has_word(key, "time") && has_word(key, TIMED)).then_some(TIMING);
    by_stem.or(by_time).filter(|_| !is_label(key))
}

/// Whether a single value asks for nothing.
pub(in crate::formats) fn is_neutral(key: &str, value: &str) -> bool {
    match value.replace(',', ".").parse::<f64>() {
        Ok(number) => number == 0.0 || number == 1.0 && has_word(key, ONE_IS_NEUTRAL),
        Err(_) => ["", "~", "null", "none", "false", "no"].contains(&value.to_lowercase().as_str()),
    }
}

/// The cause is still to be given its place.
pub(in crate::formats) fn refusal(key: &str, reason: &str) -> Error {
    let error = Error::input(format!("{} cannot be honoured: {reason}", quote(key)));
    error.with_hint(match key {
        "obstacles" => "in a YAML instance, `obstacles` belongs under `map`, with the indent of `dimensions`".into(),
        _ => format!("to plan without it, take {} out of the file", quote(key)),
    })
}

/// What the value of an unknown key is made of.
#[derive(Default)]
struct ValueSurvey {
    asks_for_something: bool,
    /// It has a list of points, or keys such as `x` and `y`.
    has_places: bool,
}

/// Reads the value of `key`, which lies in so many lists. Keys within it are judged too.
fn survey(yaml: &mut Yaml, key: &str, lists: usize, found: &mut ValueSurvey) -> Result<()> {
    match yaml.peek()? {
        NodeKind::Scalar(value) => {
            found.asks_for_something |= lists > 1 || !is_neutral(key, &value);
            found.has_places |= lists > 1 && value.parse::<f64>().is_ok();
            yaml.skip()
        }
        NodeKind::List => yaml.list(|yaml| survey(yaml, key, lists + 1, found)),
        NodeKind::Mapping => yaml.entries(|yaml, inner| {
            found.has_places |= inner == "x" || inner == "y";
            let inner = judge(yaml, &inner, lists)?;
            found.asks_for_something |= inner.asks_for_something || inner.has_places;
            found.has_places |= inner.has_places;
            Ok(())
        }),
    }
}

/// Reads the value of an unknown key, and refuses it if the key's name says that it changes the problem.
fn judge(yaml: &mut Yaml, key: &str, lists: usize) -> Result<ValueSurvey> {
    let (place, mut found) = (yaml.place(), ValueSurvey::default());
    if is_label(key) {
        return yaml.skip().map(|()| found);
    }
    let surveyed = survey(yaml, key, lists, &mut found);
    match objection(key) {
        Some(reason) if found.asks_for_something || surveyed.is_err() => Err(refusal(key, reason).at(place)),
        _ => surveyed.map(|()| found),
    }
}

/// Passes the value of an unknown key of a YAML file, and notes the key, unless it could change the problem.
/// In a list's item, even one point does.
pub(super) fn pass_entry(yaml: &mut Yaml, key: &str, is_in_list: bool, list: &mut TaskList) -> Result<()> {
    let place = yaml.place();
    if judge(yaml, key, is_in_list.into())?.has_places {
        return Err(refusal(key, "it names places on the map, and is not a known key").at(place));
    }
    list.ignore(key);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_are_judged_by_their_words() {
        for key in ["maxSpeed", "robot_radius", "Start time", "potentialGoals", "NO_GO_ZONES", "via1_x", "goal_theta"] {
            assert!(objection(key).is_some(), "{key}");
        }
        for key in ["font_size", "zone_name", "knowledge", "return_code", "wall_time", "optimal_length", "priority"] {
            assert_eq!(objection(key), None, "{key}");
        }
        assert!(is_neutral("speed", "1,0") && is_neutral("radius", "0") && !is_neutral("radius", "1"));
    }
}
