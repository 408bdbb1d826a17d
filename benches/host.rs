//! What is left to the host in a step that a GPU guides, beside an unguided step. It needs no GPU: the bonuses are
//! recorded on the CPU and replayed. `RAYON_NUM_THREADS` sets the threads.

use guardpibt::bench::backbone::HOST_CASES;
use guardpibt::bench::host::Replay;

/// The two take turns, so a busy machine favours neither.
const TURNS: usize = 15;

fn main() -> guardpibt::Result<()> {
    // `cargo test --benches` passes no such flag, and wants no measurements.
    if !std::env::args().any(|argument| argument == "--bench") {
        return Ok(());
    }
    for case in HOST_CASES {
        let mut replay = Replay::record(case)?;
        let turns: Vec<_> = (0..TURNS).map(|_| [replay.time(false), replay.time(true)]).collect();
        let [unguided, guided] = [0, 1].map(|side| {
            let mut times: Vec<f64> = turns.iter().map(|turn| turn[side].as_secs_f64() * 1e3).collect();
            times.sort_by(f64::total_cmp);
            times[TURNS / 2]
        });
        let (name, percent, ratio) = (case.name(), 100.0 * replay.favoured_share(), guided / unguided);
        println!("{name}: {guided:.2} ms with bonuses for {percent:.0}%, {unguided:.2} ms with none: {ratio:.3} times");
    }
    Ok(())
}
