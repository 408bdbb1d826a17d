//! From times to rates, and their table.

use std::time::{Duration, Instant};

use serde::Serialize;

use super::kernels::{KernelCase, Trial, Workload};
use crate::Result;

/// A trial is repeated so often, unless it has taken so long.
const REPEATS: usize = 9;
const ENOUGH: Duration = Duration::from_secs(3);

/// One row of `guardpibt bench`. Its keys are those of `--json`.
#[derive(Clone, Debug, Serialize)]
pub struct Rates {
    name: &'static str,
    backend: &'static str,
    agents: usize,
    seconds: f64,
    agents_per_second: f64,
    /// None where the work is not counted.
    gigabytes_per_second: Option<f64>,
    flops_per_second: Option<f64>,
}

impl Rates {
    /// By the median of some times, of which there is at least one.
    pub fn of(KernelCase { name, backend, agents, work, .. }: KernelCase, mut times: Vec<Duration>) -> Self {
        times.sort();
        let seconds = times[times.len() / 2].as_secs_f64();
        let agents_per_second = agents as f64 / seconds;
        let gigabytes_per_second = work.map(|work| work.bytes * agents_per_second / 1e9);
        let flops_per_second = work.map(|work| work.flops * agents_per_second).filter(|&flops| flops > 0.0);
        Self { name, backend, agents, seconds, agents_per_second, gigabytes_per_second, flops_per_second }
    }

    /// With a heading.
    pub fn table(rows: &[Self]) -> String {
        let line = |[name, on, agents, time, rate, bytes, flops]: [&str; 7]| {
            format!("{name:<21}{on:<5}{agents:>9}{time:>11}{rate:>14}{bytes:>9}{flops:>10}").trim_end().to_owned()
                + "\n"
        };
        let shown = |rate: Option<f64>| rate.map_or(String::new(), |rate| format!("{rate:.1}"));
        let row = |row: &Self| {
            let (time, rate) = (format!("{:.3}", row.seconds * 1e3), format!("{:.0}", row.agents_per_second));
            let (bytes, flops) =
                (shown(row.gigabytes_per_second), shown(row.flops_per_second.map(|flops| flops / 1e9)));
            line([row.name, row.backend, &row.agents.to_string(), &time, &rate, &bytes, &flops])
        };
        line(["", "on", "agents", "ms", "agents/s", "GB/s", "GFLOP/s"]) + &rows.iter().map(row).collect::<String>()
    }
}

/// Times every case. Those of one trial share its runs.
pub(crate) fn measure(workload: &mut Workload) -> Result<Vec<Rates>> {
    let mut done: Vec<(Trial, Vec<Vec<Duration>>)> = Vec::new();
    let mut rows = Vec::new();
    for case in workload.cases() {
        let place = done.iter().position(|(trial, _)| *trial == case.trial).unwrap_or(done.len());
        if place == done.len() {
            let (start, mut runs) = (Instant::now(), vec![workload.run(case.trial)?]);
            while runs.len() < REPEATS && start.elapsed() < ENOUGH {
                runs.push(workload.run(case.trial)?);
            }
            done.push((case.trial, runs));
        }
        rows.push(Rates::of(case, done[place].1.iter().map(|times| times[case.index]).collect()));
    }
    Ok(rows)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bench::work::work_of;
    use crate::network::cuda::Kernel;

    #[test]
    fn rates_follow_from_the_work_and_the_median_time() {
        let (agents, work) = (1_000_000, work_of(Kernel::LocalProject, 1_000_000));
        let case = KernelCase { name: "local_project", backend: "cuda", agents, trial: Trial::Step, index: 0, work };
        let table = Rates::table(&[Rates::of(case, [9, 1, 0].map(Duration::from_millis).into())]);
        let row = table.lines().nth(1).unwrap().split_whitespace().collect::<Vec<_>>().join(" ");
        assert_eq!(row, "local_project cuda 1000000 1.000 1000000000 772.0 16384.0");
    }
}
