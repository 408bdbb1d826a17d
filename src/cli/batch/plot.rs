//! One figure against population, as SVG: a panel for each instance, and a line for each variant.

use indicatif::HumanCount;

use super::groups::{JobGroup, Measure, Spread};
use super::printable;

/// Okabe and Ito's colours, which most colour-blind readers can tell apart.
const COLOURS: [&str; 7] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"];
/// For the second and third round through the colours.
const DASHES: [&str; 3] = ["none", "6 3", "2 3"];
/// A panel's size, and the box of its axes inside it.
const PANEL: [f64; 2] = [340.0, 260.0];
const LEFT: f64 = 62.0;
const RIGHT: f64 = 324.0;
const TOP: f64 = 30.0;
const BOTTOM: f64 = 214.0;
const PANELS_ACROSS: usize = 3;
const LEGEND_LINE: f64 = 18.0;

pub(super) struct Plot {
    pub(super) title: &'static str,
    pub(super) measure: Measure,
    pub(super) logarithmic: bool,
}

/// A range of values, and those in it that get a label.
struct Axis {
    low: f64,
    high: f64,
    logarithmic: bool,
    ticks: Vec<f64>,
}

impl Axis {
    /// From 0, in steps of 1, 2 or 5 times a power of ten.
    fn linear(most: f64) -> Self {
        let most = if most > 0.0 { most } else { 1.0 };
        let power = 10_f64.powf((most / 5.0).log10().floor());
        let step = [1.0, 2.0, 5.0].into_iter().find(|step| step * power * 5.0 >= most).unwrap_or(10.0) * power;
        let steps = (most / step).ceil();
        let ticks = (0..=steps as u32).map(|index| f64::from(index) * step).collect();
        Self { low: 0.0, high: steps * step, logarithmic: false, ticks }
    }

    /// In whole powers of ten.
    fn decades(least: f64, most: f64) -> Self {
        let low = least.max(1e-3).log10().floor() as i32;
        let high = (most.max(1e-3).log10().ceil() as i32).max(low + 1);
        let ticks = (low..=high).map(|power| 10_f64.powi(power)).collect();
        Self { low: 10_f64.powi(low), high: 10_f64.powi(high), logarithmic: true, ticks }
    }

    /// Logarithmic, with a label on each population that has room for one.
    fn populations(mut agents: Vec<f64>) -> Self {
        agents.sort_by(f64::total_cmp);
        let (least, most) = (agents[0], agents[agents.len() - 1]);
        let margin = (most / least).powf(0.1).max(1.05);
        let axis = Self { low: least / margin, high: most * margin, logarithmic: true, ticks: Vec::new() };
        // A label needs a fifth of the axis.
        agents.dedup_by(|next, kept| axis.share(*next) - axis.share(*kept) < 0.2);
        Self { ticks: agents, ..axis }
    }

    /// Where a value lies, from 0 to 1.
    fn share(&self, value: f64) -> f64 {
        let scale = |value: f64| if self.logarithmic { value.ln() } else { value };
        (scale(value.clamp(self.low, self.high)) - scale(self.low)) / (scale(self.high) - scale(self.low))
    }
}

fn number(value: f64) -> String {
    if value >= 1000.0 {
        HumanCount(value.round() as u64).to_string()
    } else {
        ((value * 1e6).round() / 1e6).to_string()
    }
}

fn text(x: f64, y: f64, attributes: &str, words: &str) -> String {
    let words = printable(words).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    // XML cannot hold these two at all.
    format!(
        "<text x=\"{x:.1}\" y=\"{y:.1}\" {attributes}>{}</text>\n",
        words.replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}")
    )
}

/// A variant's line through these places, with a dot on each.
fn curve(variant: usize, places: &[[f64; 2]]) -> String {
    let (colour, dashes) = (COLOURS[variant % COLOURS.len()], DASHES[variant / COLOURS.len() % DASHES.len()]);
    let points: String = places.iter().map(|[x, y]| format!("{x:.1},{y:.1} ")).collect();
    let dots = places.iter().map(|[x, y]| format!("<circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"3\" fill=\"{colour}\"/>\n"));
    format!(
        "<polyline points=\"{points}\" fill=\"none\" stroke=\"{colour}\" stroke-width=\"1.5\" \
         stroke-dasharray=\"{dashes}\"/>\n"
    ) + &dots.collect::<String>()
}

fn line([x1, y1]: [f64; 2], [x2, y2]: [f64; 2], colour: &str) -> String {
    format!("<path d=\"M{x1:.1} {y1:.1}L{x2:.1} {y2:.1}\" stroke=\"{colour}\"/>\n")
}

/// The names in the order in which they first appear.
fn distinct<'a>(names: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
    let mut seen = std::collections::HashSet::new();
    names.filter(|&name| seen.insert(name)).collect()
}

impl Plot {
    /// `groups` are in rising order of population within an instance.
    pub(super) fn svg(&self, groups: &[JobGroup]) -> String {
        let instances = distinct(groups.iter().map(|group| group.instance.as_str()));
        let variants = distinct(groups.iter().map(|group| group.variant.as_str()));
        let across = instances.len().clamp(1, PANELS_ACROSS);
        // The left edge and the row of a panel, or of an entry of the legend.
        let corner = |index: usize| [(index % across) as f64 * PANEL[0], (index / across) as f64];
        let legend_height = 40.0 + LEGEND_LINE * variants.len().div_ceil(across) as f64;
        let (width, height) =
            (across as f64 * PANEL[0], legend_height + instances.len().div_ceil(across) as f64 * PANEL[1]);
        let mut svg = format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" \
             viewBox=\"0 0 {width} {height}\" font-family=\"sans-serif\" font-size=\"12\">\n<title>{}</title>\n\
             <rect width=\"{width}\" height=\"{height}\" fill=\"white\"/>\n",
            self.title
        );
        svg += &text(16.0, 24.0, "font-size=\"15\" font-weight=\"bold\"", self.title);
        for (index, variant) in variants.iter().enumerate() {
            let [x, row] = corner(index);
            let y = 44.0 + row * LEGEND_LINE;
            svg += &(curve(index, &[[x + 20.0, y], [x + 48.0, y]]) + &text(x + 58.0, y + 4.0, "", variant));
        }
        for (index, &instance) in instances.iter().enumerate() {
            let [x, row] = corner(index);
            svg += &format!("<g transform=\"translate({x} {})\">\n", legend_height + row * PANEL[1]);
            svg += &text((LEFT + RIGHT) / 2.0, TOP - 10.0, "text-anchor=\"middle\" font-weight=\"bold\"", instance);
            svg += &self.panel(groups.iter().filter(|group| group.instance == instance), &variants);
            svg += "</g>\n";
        }
        svg + "</svg>\n"
    }

    fn panel<'a>(&self, groups: impl Iterator<Item = &'a JobGroup> + Clone, variants: &[&str]) -> String {
        let point = |group: &'a JobGroup| {
            let Spread { mean, deviation } = (self.measure)(group)?;
            Some((group.variant.as_str(), group.agents? as f64, mean, deviation.unwrap_or(0.0)))
        };
        let points: Vec<_> = groups.clone().filter_map(point).collect();
        if points.is_empty() {
            return text((LEFT + RIGHT) / 2.0, (TOP + BOTTOM) / 2.0, "text-anchor=\"middle\"", "no results");
        }
        let least = points.iter().map(|point| point.2).fold(f64::MAX, f64::min);
        let most = points.iter().map(|(.., mean, deviation)| mean + deviation).fold(0.0, f64::max);
        let vertical = if self.logarithmic { Axis::decades(least, most) } else { Axis::linear(most) };
        let horizontal = Axis::populations(groups.filter_map(|group| Some(group.agents?.max(1) as f64)).collect());
        let x = |agents: f64| LEFT + horizontal.share(agents) * (RIGHT - LEFT);
        let y = |value: f64| BOTTOM - vertical.share(value) * (BOTTOM - TOP);

        let mut svg = text((LEFT + RIGHT) / 2.0, BOTTOM + 34.0, "text-anchor=\"middle\"", "agents");
        for &tick in &vertical.ticks {
            svg += &line([LEFT, y(tick)], [RIGHT, y(tick)], "#dddddd");
            svg += &text(LEFT - 6.0, y(tick) + 4.0, "text-anchor=\"end\"", &number(tick));
        }
        for &tick in &horizontal.ticks {
            svg += &line([x(tick), TOP], [x(tick), BOTTOM + 4.0], "#dddddd");
            svg += &text(x(tick), BOTTOM + 18.0, "text-anchor=\"middle\"", &number(tick));
        }
        for (index, variant) in variants.iter().enumerate() {
            // Each variant stands a little aside, or equal values would hide each other.
            let aside = (index as f64 - (variants.len() - 1) as f64 / 2.0) * (28.0 / variants.len() as f64).min(4.0);
            let mut places = Vec::new();
            for &(_, agents, mean, deviation) in points.iter().filter(|point| point.0 == *variant) {
                let x = x(agents) + aside;
                svg += &line([x, y(mean - deviation)], [x, y(mean + deviation)], COLOURS[index % COLOURS.len()]);
                places.push([x, y(mean)]);
            }
            svg += &curve(index, &places);
        }
        svg
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn axes_have_round_ticks_that_cover_the_values() {
        let labels = |axis: Axis| axis.ticks.into_iter().map(number).collect::<Vec<_>>();
        assert_eq!(labels(Axis::linear(100.0)), ["0", "20", "40", "60", "80", "100"]);
        assert_eq!(labels(Axis::linear(0.0)), ["0", "0.2", "0.4", "0.6", "0.8", "1"]);
        assert_eq!(labels(Axis::decades(0.02, 1200.0)), ["0.01", "0.1", "1", "10", "100", "1,000", "10,000"]);
        assert_eq!(labels(Axis::populations(vec![1000.0, 100.0, 101.0, 100.0])), ["100", "1,000"]);
        assert!((Axis::populations(vec![7.0]).share(7.0) - 0.5).abs() < 1e-9);
    }
}
