//! Each variant beside one baseline, over all instances: ratios of cost and time, as a table and a plot.

use std::collections::HashMap;

use super::groups::{JobGroup, distinct};
use super::row::ResultRow;
use super::svg::{Axis, Chart, colour, opening, text};
use super::table::{aligned, markdown};
use crate::support::random::Random;
use crate::{Error, Result};

/// The picture's width, and the box of its axes. The legend is below them.
const WIDTH: f64 = 720.0;
const LEFT: f64 = 64.0;
const RIGHT: f64 = 696.0;
const TOP: f64 = 62.0;
const BOTTOM: f64 = 340.0;
const LEGEND_LINE: f64 = 18.0;
const LEGEND_COLUMNS: usize = 2;
/// The resamplings behind an interval.
const RESAMPLINGS: usize = 2000;

/// A variant's figures over the baseline's.
#[derive(Clone, Copy)]
struct Ratios {
    cost: f64,
    seconds: f64,
}

struct Contender<'a> {
    variant: &'a str,
    solved: usize,
    finished: usize,
    /// For each instance and population, over the seeds and scenarios that both it and the baseline solved.
    cases: Vec<Ratios>,
    /// For each of those cases, its cost and the baseline's in each of those runs.
    costs: Vec<Vec<[f64; 2]>>,
}

impl Contender<'_> {
    /// The geometric means.
    fn mean(&self) -> Option<Ratios> {
        let count = self.cases.len() as f64;
        let mean = |part: fn(&Ratios) -> f64| (self.cases.iter().map(|it| part(it).ln()).sum::<f64>() / count).exp();
        (!self.cases.is_empty()).then(|| Ratios { cost: mean(|it| it.cost), seconds: mean(|it| it.seconds) })
    }

    /// Where the mean ratio of costs would lie with other seeds, with 95% confidence. It is a bootstrap within each case, which
    /// draws one run fewer than there are, as few runs would otherwise give too narrow an interval (Rao and Wu, 1988).
    fn interval(&self) -> Option<[f64; 2]> {
        (self.costs.iter().map(Vec::len).min()? > 1).then_some(())?;
        let mut random = Random::new(0);
        let mut log_ratio = |runs: &Vec<[f64; 2]>| {
            let drawn = (1..runs.len()).map(|_| runs[random.below(runs.len())]);
            let [own, baseline] = drawn.fold([0.0; 2], |sums, run| [sums[0] + run[0], sums[1] + run[1]]);
            (own / baseline).ln()
        };
        let mean = |_| (self.costs.iter().map(&mut log_ratio).sum::<f64>() / self.costs.len() as f64).exp();
        let mut means = Vec::from_iter((0..RESAMPLINGS).map(mean));
        means.sort_by(f64::total_cmp);
        Some([means[RESAMPLINGS / 40], means[RESAMPLINGS - 1 - RESAMPLINGS / 40]])
    }
}

pub(crate) struct Comparison<'a> {
    baseline: &'a str,
    contenders: Vec<Contender<'a>>,
}

/// The least and the most of some values and 1.
fn extremes(values: impl Iterator<Item = f64>) -> (f64, f64) {
    values.fold((1.0, 1.0), |(least, most), value| (value.min(least), value.max(most)))
}

impl<'a> Comparison<'a> {
    pub(super) fn new(groups: &'a [JobGroup], baseline: &'a str) -> Result<Self> {
        let variants = distinct(groups.iter().map(|group| group.variant.as_str()));
        if !variants.contains(&baseline) {
            let hint = format!("the folder has {variants:?}");
            return Err(Error::input(format!("there is no variant {baseline:?}")).with_hint(hint));
        }
        let of = |variant: &'a str| groups.iter().filter(move |group| group.variant == variant);
        let baselines: HashMap<_, _> = of(baseline).map(|group| ((&group.instance, group.agents), group)).collect();
        let ratios = |group: &JobGroup| {
            let pairs = group.solved_beside(baselines.get(&(&group.instance, group.agents))?);
            let ratio = |figure: fn(&ResultRow) -> Option<f64>| {
                let sum = |side: usize| pairs.iter().map(|pair| figure(pair[side])).sum::<Option<f64>>();
                Some(sum(0)? / sum(1)?)
            };
            let (cost, seconds) = (ratio(|row| row.per_agent("/soc"))?, ratio(|row| Some(row.solving_seconds()))?);
            let costs = pairs.iter().filter_map(|pair| Some([pair[0].per_agent("/soc")?, pair[1].per_agent("/soc")?]));
            (cost.is_normal() && seconds.is_normal()).then(|| (Ratios { cost, seconds }, Vec::from_iter(costs)))
        };
        let contender = |variant: &'a str| {
            let (cases, costs) = of(variant).filter_map(ratios).unzip();
            let solved = of(variant).map(|group| group.solved().count()).sum();
            Contender { variant, solved, finished: of(variant).map(|group| group.rows.len()).sum(), cases, costs }
        };
        Ok(Self { baseline, contenders: variants.into_iter().map(contender).collect() })
    }

    pub(crate) fn table(&self) -> String {
        let over = |figure: &str| format!("{figure} over {}", markdown(self.baseline));
        let headings = [
            "variant".into(),
            "solved".into(),
            "cases".into(),
            over("cost"),
            "worst".into(),
            over("seconds"),
            "95% of cost".into(),
        ];
        let row = |contender: &Contender| {
            let worst = contender.cases.iter().map(|case| case.cost).fold(0.0, f64::max);
            let figures =
                contender.mean().map(|mean| [mean.cost, worst, mean.seconds].map(|ratio| format!("{ratio:.3}")));
            let Contender { variant, solved, finished, cases, .. } = contender;
            let counts = [markdown(variant), format!("{solved}/{finished}"), cases.len().to_string()];
            let interval = contender.interval().map_or("–".into(), |[low, high]| format!("{low:.3} to {high:.3}"));
            [&counts[..], &figures.unwrap_or(["–"; 3].map(Into::into)), &[interval]].concat()
        };
        aligned([headings.to_vec()].into_iter().chain(self.contenders.iter().map(row)).collect(), 1)
    }

    /// Cost against time: a small dot for each case, and a large one for each variant's mean.
    pub(super) fn svg(&self) -> String {
        let cases = || self.contenders.iter().flat_map(|contender| &contender.cases);
        let ((least, most), (quickest, slowest)) =
            (extremes(cases().map(|case| case.cost)), extremes(cases().map(|case| case.seconds)));
        let (vertical, horizontal) = (Axis::linear(least, most), Axis::decades(quickest, slowest));
        let chart = Chart { horizontal, vertical, edges: [LEFT, TOP, RIGHT, BOTTOM] };
        let dot = |[x, y]: [f64; 2], variant: usize, attributes: &str| {
            format!("<circle cx=\"{x:.1}\" cy=\"{y:.1}\" fill=\"{}\" {attributes}/>\n", colour(variant))
        };

        let legend_height = self.contenders.len().div_ceil(LEGEND_COLUMNS) as f64 * LEGEND_LINE;
        let mut svg = opening(WIDTH, BOTTOM + 60.0 + legend_height, "Cost against time");
        svg += &text(16.0, TOP - 14.0, "", &format!("cost over {}", self.baseline));
        let label = format!("seconds over {}", self.baseline);
        svg += &text((LEFT + RIGHT) / 2.0, BOTTOM + 36.0, "text-anchor=\"middle\"", &label);
        svg += &chart.rulings();
        for (index, contender) in self.contenders.iter().enumerate() {
            let small = |case: &Ratios| dot(chart.place(case.seconds, case.cost), index, "r=\"3\" opacity=\"0.35\"");
            svg.extend(contender.cases.iter().map(small));
        }
        for (index, contender) in self.contenders.iter().enumerate() {
            let large = |place: [f64; 2]| dot(place, index, "r=\"7\" stroke=\"white\"");
            svg.extend(contender.mean().map(|mean| large(chart.place(mean.seconds, mean.cost))));
            let left = LEFT + (index % LEGEND_COLUMNS) as f64 * (RIGHT - LEFT) / LEGEND_COLUMNS as f64;
            let top = BOTTOM + 58.0 + (index / LEGEND_COLUMNS) as f64 * LEGEND_LINE;
            svg += &(large([left, top]) + &text(left + 14.0, top + 4.0, "", contender.variant));
        }
        svg + "</svg>\n"
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn group(instance: &str, variant: &str, outcome: &str, soc: f64, seconds: f64) -> JobGroup {
        let is_peer = variant == "peer";
        let row = ResultRow {
            outcome: outcome.into(),
            agents: Some(10),
            wall_seconds: if is_peer { 99.0 } else { seconds },
            peer_sha256: is_peer.then(String::new),
            metrics: json!({ "soc": soc, "seconds": { "total": if is_peer { seconds } else { 0.001 } } }),
            ..ResultRow::default()
        };
        JobGroup { instance: instance.into(), agents: Some(10), variant: variant.into(), rows: vec![row], pending: 0 }
    }

    #[test]
    fn only_the_same_seed_and_scenario_are_compared() {
        let of = |variant: &str, jobs: &[(u64, &str, &str, f64)]| {
            let row = |&(seed, scenario, outcome, soc): &(u64, &str, &str, f64)| {
                let row = group("a", variant, outcome, soc, soc).rows.remove(0);
                ResultRow { seed, scenario: Some(scenario.into()), ..row }
            };
            JobGroup { rows: jobs.iter().map(row).collect(), ..group("a", variant, "", 0.0, 0.0) }
        };
        let groups = [
            of("base", &[(1, "x", "solved", 10.0), (2, "x", "solved", 90.0), (1, "y", "solved", 70.0)]),
            of("gives up", &[(1, "x", "solved", 20.0), (2, "x", "timeout", 5.0), (3, "x", "solved", 1.0)]),
            of("apart", &[(2, "y", "solved", 10.0)]),
            of("uneven", &[(1, "x", "solved", 5.0), (2, "x", "solved", 135.0)]),
        ];
        let table = Comparison::new(&groups, "base").unwrap().table().replace(' ', "");
        let rows = [
            "|givesup|2/3|1|2.000|2.000|2.000|–|",
            "|apart|1/1|0|–|–|–|–|",
            "|uneven|2/2|1|1.400|1.400|1.400|0.500to1.500|",
        ];
        assert_eq!(Vec::from_iter(table.lines().skip(3)), rows);
    }

    #[test]
    fn ratios_are_geometric_means_over_the_cases_that_both_solved() {
        let groups = [
            group("a", "<ours>", "solved", 50.0, 1.0),
            group("a", "peer", "solved", 200.0, 8.0),
            group("b", "<ours>", "solved", 100.0, 4.0),
            group("b", "peer", "solved", 100.0, 8.0),
            group("c", "<ours>", "solved", 900.0, 9.0),
            group("c", "peer", "unsolved", 1.0, 1.0),
            group("c", "alone", "solved", 1.0, 1.0),
        ];
        let comparison = Comparison::new(&groups, "peer").unwrap();
        let table = comparison.table().replace(' ', "");
        let rows =
            [r"|\<ours\>|3/3|2|0.500|1.000|0.250|–|", "|peer|2/3|2|1.000|1.000|1.000|–|", "|alone|1/1|0|–|–|–|–|"];
        assert_eq!(Vec::from_iter(table.lines().skip(2)), rows);
        let svg = comparison.svg();
        assert!(svg.contains(">&lt;ours&gt;</text>") && svg.matches("opacity").count() == 4 && !svg.contains("NaN"));
        assert!(Comparison::new(&groups, "other").is_err_and(|error| error.to_string().contains("no variant")));
    }
}
